"""Typical years, whose months come from different years."""

import numpy as np

from gateway.common.arrays import Flags, Ints
from gateway.series.dates import DAY_S
from gateway.series.imports.track import Grid, Track

_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def year_of(clock_s: int) -> int:
    """Return the calendar year of a time in seconds since 1970."""
    return 1970 + int(np.datetime64(clock_s, "s").astype("datetime64[Y]").astype(int))


def year_start_s(year: int) -> int:
    """Return the start of a year in seconds since 1970."""
    return int(np.datetime64(year - 1970, "Y").astype("datetime64[s]").astype(np.int64))


def on_year(clock_s: Ints, year: int) -> tuple[Ints, Flags]:
    """Return the same dates and times in a year of 365 days, and flags that are false on 29 February."""
    months = clock_s.astype("datetime64[s]").astype("datetime64[M]")
    month = months.astype(np.int64) % 12
    into_s = clock_s - months.astype("datetime64[s]").astype(np.int64)
    days_before = np.cumsum(_MONTH_DAYS) - _MONTH_DAYS
    return year_start_s(year) + days_before[month] * DAY_S + into_s, into_s < _MONTH_DAYS[month] * DAY_S


def is_typical(clock_s: Ints) -> bool:
    """Whether the times are a typical year's: the year jumps while month and day run on."""
    in_one_year = np.abs(np.diff(on_year(clock_s, 1970)[0]))
    return bool(((np.abs(np.diff(clock_s)) > 300 * DAY_S) & (in_one_year <= DAY_S)).any())


def laid_over(track: Track, start_s: int, end_s: int, offset_s: int) -> Track:
    """Return a typical year repeated over a period. 29 February repeats the day before."""
    own = track.grid
    grid = Grid.over(start_s, end_s, own.step_s, own.start_s)
    clock_s, exists = on_year(grid.edges_s[:-1] + offset_s, year_of(own.start_s + offset_s))
    row = (clock_s - DAY_S * ~exists - offset_s - own.start_s) // own.step_s
    inside = (row >= 0) & (row < own.count)
    return Track(grid, np.where(inside, track.values[np.clip(row, 0, own.count - 1)], np.nan))
