"""Parses the many ways in which a date and a time of day are written."""

import re
from datetime import date
from typing import Literal

from gateway.series.zones import ZONE_NAME

DateOrder = Literal["dmy", "mdy"]

DAY_S = 86_400
YEARS = range(1970, 2200)
MAX_CHARS = 80

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in range(3, 10)
}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_FIELD = rf"(?:\d{{1,4}}(?:st|nd|rd|th)?|{_MONTH})"
_STAMP = re.compile(
    rf"{_WEEKDAY}({_FIELD}[-/., ]+{_FIELD}[-/., ]+\d{{1,4}})\.?(?:(?:[t_, -]+|,? at )(\d.*))?"
)
_COMPACT = re.compile(r"((?:19|2[01])\d\d)(\d\d)(\d\d)(?:[t_ :](\d.*)|(\d{4}|\d{6}))?")
_OFFSET = r"([-+])(\d\d?)(?::?([0-5]\d))?"
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d)(?P<fraction>[.,]\d+)?)?)?"
    rf" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>z|utc|gmt|(?:utc|gmt)? ?{_OFFSET})?"
    r"(?(zone)(?:\[[\w/+-]+\]| utc)?)"  # a zone's name may follow an offset, but cannot replace it
)
_TIME_START = re.compile(rf"\d+[-/.:,]\d|\d{{5}}|{_WEEKDAY}(\d\w*[-/., ]+)?{_MONTH}[-/., ]+\d|\d+ \d+ \d")
_MIDNIGHT = re.compile(r"[T ](0?0:00(:00)?|12:00(:00)? AM)$")
_WEEKDAY_START = re.compile(_WEEKDAY)
_EPOCH_DAY = date(1970, 1, 1).toordinal()


def tidy(cell: str) -> str:
    """Return the cell in lower case, with plain spaces and hyphens."""
    text = " ".join(cell.lower().split()).strip("'")
    return text if text.isascii() else re.sub("[\u2010-\u2015\u2212]", "-", text)


def starts_like_time(cell: str) -> bool:
    """Whether the cell is meant as a time, valid or not, rather than as a label."""
    if (cell[:4].isdecimal() and cell[4:5] == "-") or _TIME_START.match(cell, 0, MAX_CHARS):
        return True
    return bool(_TIME_START.match(_WEEKDAY_START.sub("", tidy(cell[:MAX_CHARS]), count=1)))


def is_clock(cell: str) -> bool:
    """Whether the cell looks like a time of day with no date."""
    return bool(re.fullmatch(r"\d\d?(:\d.*|\.\d\d(\.00)?| ?[ap]m)", tidy(cell[:MAX_CHARS])))


def without_midnight(cell: str) -> str:
    """Return a date without the 00:00 that spreadsheets add to it."""
    return _MIDNIGHT.sub("", cell.strip())


def split_stamp(text: str) -> tuple[str, str] | None:
    """Split a timestamp into its date and its time of day, which may be empty. None if it is no timestamp."""
    if len(text) > MAX_CHARS:
        return None
    if found := _STAMP.fullmatch(text):
        return found[1], found[2] or ""
    if found := _COMPACT.fullmatch(text):
        return "-".join(found.groups()[:3]), found[4] or found[5] or ""
    return None


def day_readings(text: str) -> dict[DateOrder, int]:
    """Return the date's midnight in seconds since 1970, for each valid order of day and month."""
    first, second, third = re.split(r"[-/., ]+", re.sub(r"(?<=\d)(st|nd|rd|th)", "", text))
    day_first, month_first = (third, second, first), (third, first, second)
    if first.isalpha():
        day_first = month_first
    elif len(first) == 4:
        day_first = month_first = (first, second, third)
    elif second.isalpha():
        month_first = day_first
    readings: dict[DateOrder, int | None] = {"dmy": _midnight(*day_first), "mdy": _midnight(*month_first)}
    return {order: seconds for order, seconds in readings.items() if seconds is not None}


def _midnight(year: str, month: str, day: str) -> int | None:
    try:
        full_year = int(year) if len(year) != 2 else YEARS.start + (int(year) - YEARS.start) % 100
        ordinal = date(full_year, _MONTHS.get(month) or int(month), int(day)).toordinal()
    except ValueError:
        return None
    return (ordinal - _EPOCH_DAY) * DAY_S if full_year in YEARS else None


def clock_reading(text: str) -> tuple[int, int | None] | None:
    """Parse a time of day into seconds after midnight and its UTC offset, if any. None if it is invalid."""
    found = _CLOCK.fullmatch(text or "0")
    if not found:
        return None
    hour = int(found["hour"])
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    fraction = float((found["fraction"] or "0").replace(",", "."))
    seconds = hour * 3600 + int(found["minute"] or 0) * 60 + int(found["second"] or 0) + round(fraction)
    offset = _offset_s(found["zone"]) if found["zone"] else None
    return (seconds, offset) if seconds <= DAY_S and abs(offset or 0) <= 14 * 3600 else None


def header_offset_s(name: str) -> int | None:
    """Return the offset in a column name such as "Time (UTC)", "time UTC+2" or "Time (+02:00)", or None."""
    text = tidy(name)
    if ZONE_NAME.search(text):  # a named zone has daylight saving, and Etc/GMT+5 is five hours west
        return None
    found = re.search(rf"(?:utc|gmt) ?(?:{_OFFSET})?|(?<=[(\[]){_OFFSET}(?=[)\]])", text)
    return _offset_s(found[0]) if found else None


def _offset_s(zone: str) -> int:
    found = re.search(_OFFSET + "$", zone)
    return int(found[1] + "1") * (int(found[2]) * 3600 + int(found[3] or 0) * 60) if found else 0
