"""The trained model of one load, array or turbine, and the quantiles that it gives."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from gateway.common.arrays import Floats, Ints
from gateway.forecast.candidates import NO_CORRECTION, USUAL_DAY, Correction
from gateway.forecast.features import Rows
from gateway.forecast.history import SLOT_S
from gateway.forecast.quantity import Kind
from gateway.forecast.spread import USUAL_SPREAD, Spread
from gateway.site.learning import ModelName


class Member(Struct, frozen=True):
    """One fitted candidate in a blend, and its share from 0 to 1."""

    name: ModelName
    share: float
    correction: Correction


class Learnt(Struct, frozen=True):
    """A trained model: a blend of candidates, and its spread. The defaults are a new site's model."""

    kind: Kind
    members: tuple[Member, ...] = (Member("usual-day", 1.0, NO_CORRECTION),)
    spread: Spread = USUAL_SPREAD
    unseen_from_day: int = 0  # it was fitted to the days before, counted from 1970

    @property
    def shares(self) -> dict[str, float]:
        """Each member's share of the blend, by name."""
        return {member.name: member.share for member in self.members}

    def median(self, rows: Rows) -> Floats:
        """Return the forecast departure from the usual day for each row, in units of `scale_kw`."""
        corrections = (member.share * member.correction.predict(rows.x) for member in self.members)
        return sum(corrections, rows.x @ USUAL_DAY[self.kind])

    def quantiles_kw(self, rows: Rows) -> Floats:
        """Return power as [QUANTILES, then the mean, then the model's own median; row]."""
        median = self.median(rows)
        return rows.kw(np.vstack((self.spread.departures(rows, median), median)))


@dataclass(frozen=True)
class Quantiles:
    """A forecast's quantiles, mean and median in kW. The last axis of each array is the step."""

    parts_kw: Floats  # [QUANTILES, step]
    mean_kw: Floats
    median_kw: Floats

    @classmethod
    def over(cls, slots_kw: Floats, begins_s: Ints, step_s: int) -> "Quantiles":
        """Average `Learnt.quantiles_kw` of consecutive slots over steps of `step_s`.

        `begins_s` counts from the start of the first slot.
        """
        area = np.concatenate((np.zeros((len(slots_kw), 1)), slots_kw.cumsum(axis=1)), axis=1)
        edges = np.array([begins_s, begins_s + step_s]) / SLOT_S
        slot = np.minimum(edges.astype(int), slots_kw.shape[1] - 1)
        up_to = area[:, slot] + (edges - slot) * slots_kw[:, slot]
        kw = np.maximum(up_to[:, 1] - up_to[:, 0], 0) * SLOT_S / step_s
        kw = kw.round(9)  # so that rounding error does not turn zero into a tiny power
        return cls(kw[:-2], kw[-2], kw[-1])
