"""Corrects a load's history for outliers and level shifts, which would mislead the models for weeks."""

from statistics import median

import numpy as np

from gateway.common.arrays import Floats
from gateway.forecast.history import SLOTS

_OUTLIER_FACTOR = 4  # times a high day's peak
_LASTING_SLOTS = 8
_APART = 1.15  # from every day of the fortnight before
_DAYS_BEFORE, _DAYS_AFTER = 14, 7
# A fall is accepted later than a rise: it may be a fault, and too low a forecast costs more.
_DAYS_TO_RISE, _DAYS_TO_FALL = 2, 3
_UNLIKE = 10  # days that differ by this factor say nothing about each other


def without_outliers(kw: Floats) -> Floats:
    """Return power [day, slot] with NaN in place of outliers.

    In the last two days, an outlier that has lasted for hours may be a new load, so it stays.
    """
    peaks_kw = np.fmax.reduce(kw, axis=1)
    peaks_kw = np.sort(peaks_kw[peaks_kw > 0])
    if len(peaks_kw) < 5 or peaks_kw[-1] <= (
        most_kw := _OUTLIER_FACTOR * peaks_kw[-max(3, len(peaks_kw) // 12)]
    ):
        return kw
    outlier = kw > most_kw
    outlier[-2:] &= outlier[-2:].sum() <= _LASTING_SLOTS
    return np.where(outlier, np.nan, kw)


def at_present_level(kw: Floats) -> Floats:
    """Return power [day, slot] with the days before a lasting level shift scaled to those after it."""
    known = ~np.isnan(kw)
    counts = known.sum(axis=1)
    days = np.flatnonzero(counts >= 0.9 * SLOTS)
    means_kw = (np.where(known, kw, 0).sum(axis=1)[days] / counts[days]).tolist()
    # From a week on, so that weekends are among the days before.
    for step in range(7, len(days)):
        last_kw, next_kw = means_kw[step - 1 : step + 1]
        if last_kw / _APART <= next_kw <= last_kw * _APART:
            continue
        before, after = means_kw[max(0, step - _DAYS_BEFORE) : step], means_kw[step : step + _DAYS_AFTER]
        rose = len(after) >= _DAYS_TO_RISE and min(after) > _APART * max(before)
        fell = len(after) >= _DAYS_TO_FALL and min(before) / _UNLIKE < max(after) < min(before) / _APART
        if rose or fell:
            factor = median(after) / (median(before) + 1e-9)
            means_kw[:step] = [factor * mean_kw for mean_kw in means_kw[:step]]
            kw = kw.copy()
            kw[: days[step]] *= factor if factor < _UNLIKE else np.nan
    return kw
