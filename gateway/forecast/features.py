"""The models' input features for a quarter hour, computed only from slots before the forecast's origin.

A stored model depends on every detail here. Raise FORMAT in stored.py with any change.
"""

from dataclasses import dataclass

import numpy as np

from gateway.common.arrays import Floats, Ints
from gateway.forecast.history import HOUR_SLOTS, SLOTS
from gateway.forecast.lags import LAG_DAYS, Lags, mean
from gateway.forecast.past import Past, sums
from gateway.forecast.residuals import Residuals
from gateway.site.learning import WEATHER_COLUMNS

PAST_DAYS = LAG_DAYS + 2  # what a forecast needs

# Signals estimate how far the quarter hour departs from the usual day. Each is 0 when it has no data.
LAGGED = (
    "last_day",
    "last_week",
    "weekday_median",
    "last_days",
    "last_weeks",
    "week_median",
    "median",
    "default",
)
RECENT = (
    "hour_brief",
    "hour",
    "hour_lasting",
    "hours_lasting",
    "day",
    "clipped_hour",
    "clipped_hours",
    "clipped_day",
    "clipped_days",
)
AROUND = ("around_last_day", "around_weekday", "that_weekday", "weekday_before", "darker")
WEATHER = tuple(f"{column}_{span}" for column in WEATHER_COLUMNS for span in ("hours", "day"))
SIGNALS = (*LAGGED, *RECENT, *AROUND, *WEATHER)
# The context says when a signal counts, which only the models that are not linear can use.
CONTEXT = ("near", "size", "hour_sin", "hour_cos", "weekday_sin", "weekday_cos")
NAMES = (*SIGNALS, *CONTEXT)

_WEEKS = 7 * SLOTS * np.arange(1, 5)
# the first reaches back to the last informative slot
_SPANS_DAYS = np.array([0.005, 1 / 24, 1 / 4, 1, 3, 7, 1 / 12])
# The first four of AROUND are means over this many windows, each reaching this far to either side.
_STRETCHES = np.array([1, len(_WEEKS), len(_WEEKS), len(_WEEKS)])
_REACHES = np.repeat(HOUR_SLOTS * np.array([2, 1, 4, 12]), _STRETCHES)
_AROUND_MEANS = np.repeat(np.eye(4) / _STRETCHES, _STRETCHES, axis=0)
_LASTS_H = np.array([1.5, 6, 24, 96])
_WEATHER_UNITS = {"temp_c": 5.0, "wind_m_s": 4.0, "ghi_w_m2": 100.0}
_FEATURE_LIMIT, _EXTREME = 6, 4  # usual errors
_EXTREME_PERSISTS = 0.7


@dataclass(frozen=True)
class Rows:
    """The features, with a row for each quarter hour.

    Models work in units of `scale_kw`, which is about the usual error.
    """

    x: Floats  # [row, NAMES]
    usual_kw: Floats
    scale_kw: Floats
    most_kw: Floats
    range_kw: Floats  # [row, lowest | highest] of the earlier days
    fading: Floats  # [row, span]: 1 where the last reading is fresh, falling to 0 over each of _LASTS_H
    volatility: Floats  # [row, day | week]: the latest errors over the usual ones

    def __len__(self) -> int:
        return len(self.x)

    def kw(self, departure: Floats) -> Floats:
        """Convert departures from the usual day, in units of `scale_kw`, to power within its limits."""
        return np.clip(self.usual_kw + self.scale_kw * departure, 0, self.most_kw)

    def take(self, rows: Ints | slice) -> "Rows":
        """Return the given rows only."""
        return Rows(*(values[rows] for values in vars(self).values()))


def features(past: Past, origins: Ints, targets: Ints) -> Rows:
    """Return the features for each pair of forecast origin and target. Both are positions in `past`."""
    prior, lags, residuals = past.prior, Lags(past, origins, targets), Residuals(past)
    starts, start = np.unique(origins, return_inverse=True)
    usual_kw = lags.usual_kw(prior.half_life_days)
    mean_kw = lags.level * past.shape.mean(axis=1)[targets // SLOTS] + 1e-9
    error_kw = mean(np.abs(lags.kw - usual_kw[:, None]), lags.ageing(20), prior.usual_error * usual_kw, 1.5)
    error_kw *= 1 + 3 / (lags.count + 2)  # a few days lie closer to their own mean than the next will
    small_kw = 0.04 * mean_kw[:, None]

    firsts, end = residuals.back(starts[:, None], _SPANS_DAYS)[start], origins[:, None]
    fading = np.exp(
        np.minimum(firsts[:, :1] + 1 - np.maximum(targets[:, None], end), 0) / HOUR_SLOTS / _LASTS_H
    )
    brief, hours, day, days = fading.T
    raw, clipped_errors = (
        residuals.between(firsts[:, 1:5], end, small_kw, clipped=t).T for t in (False, True)
    )
    extreme_kw = (
        _EXTREME_PERSISTS
        * hours
        * _extreme_kw(past, residuals, firsts[:, 6], firsts[:, 1], origins, error_kw, small_kw[:, 0])
    )
    scale_kw = error_kw + 0.01 * mean_kw + 0.3 * np.abs(extreme_kw)

    weeks = targets[:, None] - _WEEKS
    middles = np.hstack((lags.latest[:, None], weeks, weeks, end - SLOTS // 2 - _WEEKS))
    reached = np.minimum(middles - _REACHES, end), np.minimum(middles + _REACHES + 1, end)
    around = (residuals.between(*reached, small_kw, clipped=True) @ _AROUND_MEANS).T
    lagged_kw = (
        lags.first_kw(lags.known, usual_kw),
        lags.first_kw(lags.same_weekday, usual_kw),
        lags.median_kw(lags.same_weekday, usual_kw),
        lags.usual_kw(2),
        lags.usual_kw(20),
        lags.median_kw(lags.known & (lags.age <= 7), usual_kw),
        lags.median_kw(lags.known & (lags.age <= 21), usual_kw),
        lags.default_kw,
    )
    dark = past.dark.ravel()
    in_errors = (
        *(raw[0] * brief, raw[0] * hours, raw[0] * day, raw[1] * day, raw[2] * days),
        *(clipped_errors * days),
        *(around[0] * days, around[1], around[2], around[3] * day),
        3 * (dark[targets] - dark[np.maximum(lags.latest - 7 * SLOTS, 0)]),
    )
    hour, weekday = 2 * np.pi * targets / SLOTS, 2 * np.pi * (past.first_day + targets // SLOTS) / 7
    x = np.vstack(
        (
            (np.array(lagged_kw) - usual_kw) / scale_kw,
            np.array(in_errors) * (error_kw / scale_kw),
            _weather(past, starts)[:, start] * day,
            (day, usual_kw / mean_kw / 2, np.sin(hour), np.cos(hour)),
            np.array((np.sin(weekday), np.cos(weekday))) * (prior.kind == "load"),
        )
    )
    highest_kw, most_kw = lags.kw.max(axis=1), np.full(len(targets), past.most_kw)
    if prior.kind == "pv":
        most_kw = np.minimum(most_kw, 1.3 * np.maximum(highest_kw, past.shape.ravel()[targets]))
    lowest_kw = np.minimum(np.where(lags.known, lags.kw, np.inf).min(axis=1), usual_kw)
    return Rows(
        np.ascontiguousarray(np.clip(x.T, -_FEATURE_LIMIT, _FEATURE_LIMIT)),
        np.maximum(usual_kw + extreme_kw, 0),
        scale_kw,
        most_kw,
        np.column_stack((lowest_kw, np.maximum(highest_kw, usual_kw))),
        fading,
        np.minimum(residuals.volatility(firsts[:, [3, 5]], end, small_kw), 3),
    )


def _extreme_kw(
    past: Past, residuals: Residuals, first: Ints, middle: Ints, end: Ints, error_kw: Floats, small_kw: Floats
) -> Floats:
    """Return the shift that carries on two extreme hours of high load or low generation.

    The history has no example of what follows such hours, so they are assumed to continue.
    """
    hours = residuals.between(np.array((first, middle)), np.array((middle, end)), small_kw, clipped=False)
    if past.prior.kind != "load":
        return np.minimum(hours.max(axis=0) + _EXTREME, 0) * error_kw
    return np.maximum(
        np.minimum((hours.min(axis=0) - _EXTREME) * error_kw, residuals.mean_kw(middle, end)), 0
    )


def _weather(past: Past, origins: Ints) -> Floats:
    """Return [WEATHER, origin]: the last hours less the last day, and that day less the last week."""
    changes = np.zeros((len(WEATHER_COLUMNS), 2, len(origins)))
    firsts = np.maximum(origins - np.array([[6 * HOUR_SLOTS], [SLOTS], [7 * SLOTS]]), 0)
    for change, column in zip(changes, WEATHER_COLUMNS, strict=True):
        if column in past.weather:
            values = past.weather[column]
            total, count = sums(np.nan_to_num(values)), sums(~np.isnan(values))
            seen = count[origins] - count[firsts]
            means = (total[origins] - total[firsts]) / np.where(seen > 0, seen, np.nan)
            change[:] = np.nan_to_num(means[:2] - means[1:]) / _WEATHER_UNITS[column]
    return changes.reshape(-1, len(origins))
