"""Lagged values: the power at the same time of day on earlier days."""

from functools import cache

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.forecast.history import SLOTS
from gateway.forecast.past import Past

LAG_DAYS = 35
_SAME_WEEKDAY = np.add.outer(np.arange(7), np.arange(LAG_DAYS)) % 7 == 0


class Lags:
    """The power at each target's time of day on earlier days.

    Arrays have a row for each target, and a column for each day back from the latest before its origin.
    """

    def __init__(self, past: Past, origins: Ints, targets: Ints) -> None:
        shape = past.shape.ravel()
        self.level = past.level(origins, LAG_DAYS)
        self.default_kw = self.level * shape[targets]
        days_back = np.maximum(targets - origins, 0) // SLOTS + 1
        self.latest = targets - SLOTS * days_back
        then = self.latest[:, None] - SLOTS * np.arange(LAG_DAYS)
        at = np.maximum(then, 0)
        # Each is moved by as much as the default shape has since, which follows the seasons.
        kw = past.kw.ravel()[at] + (self.default_kw[:, None] - self.level[:, None] * shape[at])
        self.known: Flags = (then >= 0) & ~np.isnan(kw)
        self.kw = np.fmax(kw, 0) * self.known
        self.same_weekday = self.known & _SAME_WEEKDAY[days_back % 7]
        counts = self.known.cumsum(axis=1)
        self.age = (
            counts * self.known
        )  # 1 for the latest, 0 for a gap, which does not age what came before it
        self.count = counts[:, -1]
        self._prior = past.prior.prior_days * 0.5 ** (self.count / 2)

    def ageing(self, half_life_days: float) -> Floats:
        """Return each lag's weight, which halves with every `half_life_days` of age and is 0 for a gap."""
        return _weights_by_age(half_life_days).take(self.age)

    def usual_kw(self, half_life_days: float) -> Floats:
        """Return the age-weighted mean of the lags, drawn towards the default shape while they are few."""
        return mean(self.kw, self.ageing(half_life_days), self.default_kw, self._prior)

    def first_kw(self, among: Flags, default_kw: Floats) -> Floats:
        """Return the latest lag that `among` marks, or the default if there is none."""
        rows, first = np.arange(len(among)), among.argmax(axis=1)
        return np.where(among[rows, first], self.kw[rows, first], default_kw)

    def median_kw(self, among: Flags, default_kw: Floats) -> Floats:
        """Return the median of the lags that `among` marks, or the default if there are fewer than two."""
        ordered = np.sort(np.where(among, self.kw, np.inf), axis=1)
        rows, count = np.arange(len(among)), among.sum(axis=1)
        middle_kw = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
        return np.where(count > 1, middle_kw, default_kw)


@cache
def _weights_by_age(half_life_days: float) -> Floats:
    return np.append(0, 0.5 ** (np.arange(LAG_DAYS) / half_life_days))


def mean(values: Floats, weight: Floats | Flags, default: Floats, default_weight: Floats | float) -> Floats:
    """Return each row's weighted mean, with `default` counted in at `default_weight`."""
    total = np.einsum("ij,ij->i", weight, values) + default_weight * default
    return total / (weight.sum(axis=1) + default_weight)
