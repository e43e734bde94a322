"""Parses written times into seconds since 1970."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gateway.common.arrays import Flags, Ints
from gateway.common.errors import InputError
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
    """Parsed timestamps, and which of them had no UTC offset."""

    seconds: Ints  # since 1970: in UTC, or on the site's clock where `local`
    local: Flags


class DateOrderError(InputError):
    """The dates are ambiguous: every one is valid both day-first and month-first."""


def parse_time(text: str, timezone: str, date_order: DateOrder | None = None) -> int:
    """Parse one time, such as --start, to Unix seconds. A bare date means local midnight."""
    zone = find_zone(timezone)
    try:
        column = StampColumn()
        column.add([text], lambda row: f"the time {shown(text)}")
        stamps = column.stamps(date_order)
    except InputError as error:
        raise InputError(f"{error}.") from None
    if not stamps.local[0]:
        return int(stamps.seconds[0])
    before, after = utc_readings(stamps.seconds, zone)
    # Where the clocks skip midnight, the day still has a first moment.
    if after[0] < before[0] and stamps.seconds[0] % DAY_S:
        raise InputError(f"the time {shown(text)} is skipped by the clocks in {timezone}. Give a later one.")
    return int(before[0])


class StampColumn:
    """Parses a column of times, block by block. The order of day and month is settled after all are seen."""

    def __init__(self) -> None:
        self._days = {"": 0}  # each distinct date's number; a serial number has no date
        self._places: list[str] = []  # where each was first seen
        # Per cell: its date's number, its seconds, and whether it has no offset.
        self._blocks: list[tuple[Ints, Ints, Flags]] = []
        # Most cells are a date and a clock time that were both seen before, which saves parsing them.
        self._heads: dict[str, int] = {}
        self._tails: dict[str, tuple[int, bool]] = {}
        self._cut = 0
        self._midnights_s: set[int] = set()  # 0 for 00:00, a day for 24:00

    @property
    def counts_to_24(self) -> bool:
        """Whether midnight is always 24:00, as where times end their intervals."""
        return self._midnights_s == {DAY_S}

    def add(self, cells: Sequence[str], place: Callable[[int], str]) -> None:
        """Add a block of cells. `place` names a row's cell in messages. Raises InputError."""
        if all(_DATE_AND_HOUR.fullmatch(cell) for cell in cells):
            cells = [cell + "00" for cell in cells]  # 2024013118 would pass for Unix time
        heads, tails = self._heads, self._tails
        flat: list[int] = []
        for row, cell in enumerate(cells):
            day, clock = heads.get(cell[: self._cut]), tails.get(cell[self._cut :])
            if day is None or clock is None:
                day, clock = self._parse(cell, row, place)
            flat.append(day)
            flat += clock
        days, seconds, local = np.array(flat, dtype=np.int64).reshape(-1, 3).T
        self._blocks.append((days.astype(np.int32), seconds.copy(), local == 1))
        if len(tails) > DAY_S:
            tails.clear()

    def _parse(self, cell: str, row: int, place: Callable[[int], str]) -> tuple[int, tuple[int, bool]]:
        text = tidy(cell)
        day, clock = split_stamp(text) or ("", "")
        reading = clock_reading(clock) if day else _serial_reading(text)
        if reading is None:
            raise InputError(f"{place(row)} is not a date and time. {_EXAMPLE}")
        if day not in self._days:
            self._days[day] = len(self._days)
            self._places.append(place(row))
        if day and reading[0] % DAY_S == 0:
            self._midnights_s.add(reading[0])
        time = (reading[0] - (reading[1] or 0), reading[1] is None)
        cut = len(cell) - len(clock)
        if clock and cell[cut:].lower() == clock and cell[cut - 1] in "T :":
            self._cut, self._heads[cell[:cut]], self._tails[cell[cut:]] = cut, self._days[day], time
        return self._days[day], time

    def stamps(self, date_order: DateOrder | None, default_offset_s: int | None = None) -> Stamps:
        """Return all the timestamps. Those with no offset get `default_offset_s`, or else stay local."""
        midnights = np.array([0, *_midnights(list(self._days)[1:], self._places, date_order)])
        seconds = np.concatenate([midnights[days] + seconds for days, seconds, _ in self._blocks])
        local = np.concatenate([local for *_, local in self._blocks])
        if default_offset_s is None:
            return Stamps(seconds, local)
        return Stamps(seconds - default_offset_s * local, np.zeros_like(local))


def _serial_reading(text: str) -> tuple[int, int | None] | None:
    """Parse an Excel day number, which is local, or Unix seconds or milliseconds, which are UTC."""
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    if 0 <= (excel_s := round((number - _EXCEL_1970) * DAY_S)) < _LAST_S:
        return excel_s, None
    return next(((round(unix_s), 0) for unix_s in (number, number / 1000) if 1e8 <= unix_s < _LAST_S), None)


def _midnights(days: list[str], places: list[str], order: DateOrder | None) -> list[int]:
    """Return each date's midnight, with day and month in the one order that all of them allow."""
    readings = [(place, day_readings(day)) for day, place in zip(days, places, strict=True)]
    reason = f"--date-order is {order}. Correct the date or the option"
    for place, possible in readings:
        if not possible:
            raise InputError(f"{place} is not a date from {YEARS[0]} to {YEARS[-1]}. {_EXAMPLE}")
        if len(possible) == 1:
            (only,) = possible
            if order is None:
                order, reason = only, f"{place} is {_ORDER_NAMES[only]}. Write all dates the same way"
            elif order != only:
                raise InputError(f"{place} can only be {_ORDER_NAMES[only]}, but {reason}")
    if order is None:
        for place, possible in readings:
            if possible["dmy"] != possible["mdy"]:
                raise DateOrderError(
                    f"{place} could be day-first or month-first. Give --date-order dmy or --date-order mdy"
                )
    return [possible[order or "dmy"] for _, possible in readings]
