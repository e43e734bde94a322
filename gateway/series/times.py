"""From written times to UTC seconds."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from gateway.arrays import Flags, Ints
from gateway.errors import InputError
from gateway.series.dates import DAY_S, YEARS, DateOrder, clock_reading, day_readings, split_stamp, tidy
from gateway.series.daylight import find_zone, utc_readings
from gateway.series.wording import shown

_EXAMPLE = "Write it like 2024-01-31T18:00 or 2024-01-31T18:00+01:00"
_ORDER_NAMES = {"dmy": "day-first", "mdy": "month-first"}
_NUMBER = re.compile(r"\d{5,13}([.,]\d{1,20})?")
_DATE_AND_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[012])([012]\d|3[01])([01]\d|2[0-4])")
_EXCEL_1970 = 25_569
_LAST_S = len(YEARS) * 365 * DAY_S


@dataclass(frozen=True)
class Stamps:
    seconds: Ints  # since 1970: in UTC, or on the site's clock where `local`
    local: Flags


def parse_time(text: str, timezone: str, date_order: DateOrder | None = None) -> int:
    """UTC seconds for one time, such as --start. A bare date means local midnight."""
    zone = find_zone(timezone)
    try:
        stamps = read_stamps([text], lambda row: f"the time {shown(text)}", date_order)
    except InputError as error:
        raise InputError(f"{error}.") from None
    if not stamps.local[0]:
        return int(stamps.seconds[0])
    before, after = utc_readings(stamps.seconds, zone)
    # Where the clocks skip midnight, the day still has a first moment.
    if after[0] < before[0] and stamps.seconds[0] % DAY_S:
        raise InputError(f"the time {shown(text)} is skipped by the clocks in {timezone}. Give a later one.")
    return int(before[0])


def read_stamps(
    cells: Sequence[str],
    place: Callable[[int], str],
    date_order: DateOrder | None,
    default_offset_s: int | None = None,
) -> Stamps:
    """Read a column of times. `place` names a row's cell in messages."""
    if all(_DATE_AND_HOUR.fullmatch(cell) for cell in cells):
        cells = [cell + "00" for cell in cells]  # 2024013118 would pass for Unix time
    read_clock = cache(clock_reading)
    first_rows: dict[str, int] = {}
    dates, seconds, local = [], [], []
    for row, cell in enumerate(cells):
        text = tidy(cell)
        day, clock = split_stamp(text) or ("", "")
        reading = read_clock(clock) if day else _serial_reading(text)
        if reading is None:
            raise InputError(f"{place(row)} is not a date and time. {_EXAMPLE}")
        offset_s = default_offset_s if reading[1] is None else reading[1]
        dates.append(first_rows.setdefault(day, row))
        seconds.append(reading[0] - (offset_s or 0))
        local.append(offset_s is None)
    first_rows.pop("", None)
    midnights = np.zeros(len(cells), dtype=np.int64)
    midnights[list(first_rows.values())] = _midnights(first_rows, place, date_order)
    return Stamps(midnights[dates] + np.array(seconds, dtype=np.int64), np.array(local))


def _serial_reading(text: str) -> tuple[int, int | None] | None:
    """An Excel day number, which is local, or Unix seconds or milliseconds, which are UTC."""
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    if 0 <= (excel_s := round((number - _EXCEL_1970) * DAY_S)) < _LAST_S:
        return excel_s, None
    return next(((round(unix_s), 0) for unix_s in (number, number / 1000) if 1e8 <= unix_s < _LAST_S), None)


def _midnights(first_rows: dict[str, int], place: Callable[[int], str], order: DateOrder | None) -> list[int]:
    """Each distinct date, with day and month in the one order that all of them allow."""
    readings = {row: day_readings(day) for day, row in first_rows.items()}
    reason = f"--date-order is {order}. Correct the date or the option"
    for row, possible in readings.items():
        if not possible:
            raise InputError(f"{place(row)} is not a date from {YEARS[0]} to {YEARS[-1]}. {_EXAMPLE}")
        if len(possible) == 1:
            (only,) = possible
            if order is None:
                order, reason = only, f"{place(row)} is {_ORDER_NAMES[only]}. Write all dates the same way"
            elif order != only:
                raise InputError(f"{place(row)} can only be {_ORDER_NAMES[only]}, but {reason}")
    if order is None:
        for row, possible in readings.items():
            if possible["dmy"] != possible["mdy"]:
                raise InputError(
                    f"{place(row)} could be day-first or month-first. "
                    "Give --date-order dmy or --date-order mdy"
                )
    return [possible[order or "dmy"] for possible in readings.values()]
