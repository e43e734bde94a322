"""Converts local times to UTC, across changes of daylight saving time."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.common.errors import InputError
from gateway.series.dates import DAY_S
from gateway.series.wording import shown
from gateway.site.clock import utc_offset_s

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def find_zone(name: str) -> ZoneInfo:
    """Return the time zone with this IANA name. Raises InputError if there is none."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"{shown(name)} is not a time zone. Use a name such as Africa/Nairobi.") from None


def utc_offsets_s(times_s: Ints, zone: str) -> Ints:
    """Return the zone's offset east of UTC at each Unix time.

    Only days with a clock change are looked up row by row.
    """
    days, day_of_row = np.unique(times_s // DAY_S, return_inverse=True)
    opening, closing = (
        np.array([utc_offset_s(day * DAY_S, zone) for day in edges.tolist()], dtype=np.int64)[day_of_row]
        for edges in (days, days + 1)
    )
    changing = opening != closing
    opening[changing] = [utc_offset_s(time_s, zone) for time_s in times_s[changing].tolist()]
    return opening


def utc_readings(clock_s: Ints, zone: ZoneInfo) -> tuple[Ints, Ints]:
    """Return local times as UTC twice: by the offset before a clock change, and by the one after it.

    The second is later in a repeated hour, earlier in a skipped one, and otherwise the same.
    """
    days, day_of_row = np.unique(clock_s // DAY_S, return_inverse=True)
    opening = np.array([_offset_s(day * DAY_S, zone, 0) for day in days.tolist()], dtype=np.int64)
    closing = np.array([_offset_s((day + 1) * DAY_S, zone, 1) for day in days.tolist()], dtype=np.int64)
    before, after = clock_s - opening[day_of_row], clock_s - closing[day_of_row]
    for row in np.flatnonzero(before != after):
        seconds = int(clock_s[row])
        before[row], after[row] = (seconds - _offset_s(seconds, zone, fold) for fold in (0, 1))
    return before, after


def to_utc(
    seconds: Ints, local: Flags, zone: ZoneInfo, values: Sequence[Sequence[str] | Floats]
) -> tuple[Ints, Flags]:
    """Return each row's UTC time, and whether its local time exists.

    `values` are columns that tell a repeated hour from duplicate rows.
    """
    before, after = seconds.copy(), seconds.copy()
    before[local], after[local] = utc_readings(seconds[local], zone)
    repeated = np.flatnonzero(after > before)
    if np.sign(np.diff(seconds)).sum() < 0:  # newest first
        repeated = repeated[::-1]
    by_day = defaultdict(list)
    for row in repeated.tolist():
        by_day[seconds[row] // DAY_S].append(row)
    exists = after >= before
    for rows in by_day.values():
        second = _second_pass(rows, seconds, values)
        before[second] = after[second]
    return before, exists


def _offset_s(clock_s: int, zone: ZoneInfo, fold: int) -> int:
    offset = (_EPOCH + timedelta(seconds=clock_s)).replace(tzinfo=zone, fold=fold).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def _second_pass(rows: list[int], clock_s: Ints, values: Sequence[Sequence[str] | Floats]) -> list[int]:
    """Return those rows of one repeated hour that are from after the clocks went back."""
    steps_back = np.flatnonzero(np.diff(clock_s[rows]) < 0)
    if len(steps_back) == 1:
        return rows[steps_back[0] + 1 :]
    # Hourly, sorted or copied rows show no single step back, so each time is judged alone.
    by_time = defaultdict(list)
    for row in rows:
        by_time[clock_s[row]].append(row)
    second = []
    for first, *others in by_time.values():
        differing = [
            row for row in others if any(str(column[row]) != str(column[first]) for column in values)
        ]
        second += differing or others[-1:]
    return second
