"""Residuals: how far each measured slot was from the usual day as it was known then."""

from functools import lru_cache

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.forecast.history import SLOTS
from gateway.forecast.past import Past, sums

_CLIP_AT = 1.5  # usual errors; what lies beyond is more often a spike than a change that lasts
_ERROR_HALF_LIFE_DAYS = 15


class Residuals:
    """Cumulative residuals, in units of the usual error.

    A gap therefore has no weight, and nor has the night for PV.
    """

    def __init__(self, past: Past) -> None:
        known, kw = past.known, past.known_kw
        total_kw, count = _earlier(kw, known, past.prior.half_life_days)
        usual_kw = total_kw / (count + 1e-9)
        known = known & (count > 1e-3)
        off_kw = (kw - usual_kw) * known
        size_kw = np.abs(off_kw)
        total_kw, count = _earlier(size_kw, known, _ERROR_HALF_LIFE_DAYS)
        error_kw = known * (total_kw + past.prior.usual_error * usual_kw) / (count + 1)
        self._off, self._clipped = (
            sums(off_kw),
            sums(np.copysign(np.minimum(size_kw, _CLIP_AT * error_kw), off_kw)),
        )
        self._size, self._error = sums(size_kw), sums(error_kw)

    def between(self, first: Ints, end: Ints, small_kw: Floats, *, clipped: bool) -> Floats:
        """Return the residual from `first` up to `end`, in usual errors.

        `clipped` limits each slot's part, and `small_kw` keeps the ratio stable where little error was
        expected.
        """
        total, first, end = self._clipped if clipped else self._off, np.maximum(first, 0), np.maximum(end, 0)
        return (total[end] - total[first]) / (self._error[end] - self._error[first] + small_kw)

    def mean_kw(self, first: Ints, end: Ints) -> Floats:
        """Return the mean residual from `first` up to `end`, positive above the usual day."""
        return (self._off[end] - self._off[first]) / np.maximum(end - first, 1)

    def volatility(self, first: Ints, end: Ints, small_kw: Floats) -> Floats:
        """Return the absolute residuals from `first` up to `end` as a multiple of the usual error."""
        size, error = (total[end] - total[first] + small_kw for total in (self._size, self._error))
        return size / error

    def back(self, end: Ints, days: Floats) -> Ints:
        """Return the start of the window before `end` that holds `days` days' worth of usual error."""
        week = np.maximum(end - 7 * SLOTS, 0)
        day_kw = (self._error[end] - self._error[week]) / 7
        first = np.searchsorted(self._error, self._error[end] - days * day_kw, side="right") - 1
        return np.where(day_kw > 0, np.clip(first, week, end), week)


def _earlier(values: Floats, known: Flags, half_life_days: float) -> tuple[Floats, Floats]:
    """Return, for each day, the age-weighted sum and count of the days before it."""
    weight = _weights(len(known), half_life_days)
    return weight @ values, weight @ known.astype(float)


@lru_cache(maxsize=4)
def _weights(days: int, half_life_days: float) -> Floats:
    ageing = np.append(0, 0.5 ** (np.arange(days) / half_life_days))
    return ageing[np.maximum(np.subtract.outer(np.arange(days), np.arange(days)), 0)]
