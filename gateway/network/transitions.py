"""Shifts start early and late. Near a change of zone, the meter says which zone is running."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gateway.common.arrays import Ints
from gateway.site.values import MINUTES_PER_DAY

if TYPE_CHECKING:
    from gateway.network.process import Process

CLEARLY_BETTER = 0.5  # of the expected zone's error; between zones that draw alike, the expected one is kept
_NOISE_SHARE = 0.02  # of the peak; two zones that both fit differ only by noise
_READING_S, _LEVEL_S = 120, 86400  # for how long a reading counts: for the zone, and for the level
_TRUSTED_S = 7200  # the file's level weighs as much as this much metering


@dataclass(frozen=True, slots=True)
class ProcessMeter:
    """A process's smoothed metered power and its recent energy, as at nominal voltage."""

    kw: float | None = None  # smoothed, so that a motor's start is no new shift
    metered_kws: float = 0.0
    modelled_kws: float = 0.0

    def reading(self, kw: float, tick_s: int) -> "ProcessMeter":
        """Return the state after one more reading of `kw`."""
        weight = 1.0 if self.kw is None else min(1.0, tick_s / _READING_S)
        return ProcessMeter(
            weight * kw + (1 - weight) * (self.kw or 0.0), self.metered_kws, self.modelled_kws
        )

    def beside(self, modelled_kw: float, tick_s: int) -> "ProcessMeter":
        """Return the state with this tick's metered and modelled energy added to the decaying sums."""
        kept = float(np.exp(-tick_s / _LEVEL_S))
        metered_kws = kept * self.metered_kws + tick_s * (self.kw or 0.0)
        return ProcessMeter(self.kw, metered_kws, kept * self.modelled_kws + tick_s * modelled_kw)

    def level(self, process: "Process") -> float:
        """Return the ratio of metered to modelled energy over about the last day.

        It follows a workshop that grows, or a season that ends.
        """
        prior_kws = _TRUSTED_S * process.peak_kw + 1e-9
        return (self.metered_kws + prior_kws) / (self.modelled_kws + prior_kws)


def live_zones(process: "Process", kw: float, minute: int, ahead_min: Ints, expected: Ints) -> Ints:
    """The zone in each of the coming minutes, which count on from `minute`, when the meter shows `kw`.

    Within `transition_min` of a change, a zone that has begun early is taken to stay, and one that runs
    late to last until that window ends.
    """
    now = np.array([minute])
    count, usual = len(process.zones), int(process.zone_by_clock(now)[0])
    since = (minute - process.zones[usual].start_min) % MINUTES_PER_DAY
    until = int(process.lengths_min[usual]) - since
    candidates = [(usual, min(process.transition_min, until))]  # with the minutes for which each would last
    if until <= process.transition_min:
        candidates.append(((usual + 1) % count, until))
    if since < process.transition_min:
        candidates.append(((usual - 1) % count, min(process.transition_min - since, until)))

    def error_kw(zone: int) -> float:
        return abs(float(process.parts_kw(now, np.array([zone])).sum()) - kw)

    best, lasts_min = min(candidates, key=lambda option: error_kw(option[0]))
    if error_kw(best) + _NOISE_SHARE * process.peak_kw < CLEARLY_BETTER * error_kw(int(expected[0])):
        return np.where(ahead_min < lasts_min, best, expected)
    return expected
