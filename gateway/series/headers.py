"""Match the names in a header row to the columns that are needed."""

import re
import unicodedata
from collections.abc import Sequence

from firmware_bridge.suggestions import nearest
from gateway.common.errors import InputError
from gateway.series.dates import is_clock, starts_like_time, without_midnight
from gateway.series.wording import listed, shown
from gateway.series.zones import ZONE_NAME

Needed = Sequence[str | tuple[str, ...]]

CONTRACT_COLUMNS = ("load_kw", "pv_kw_per_kwp", "wind_kw", "wind_m_s", "ghi_w_m2", "temp_c")

_TIME_NAME = re.compile(
    r"(local|utc|unix|start|interval|period)*"
    r"(time|stamp|date|and|epoch|start|utc|fecha|y|hora|data|heure|datum|uhrzeit|zeit|bucket)+(local|gmt|m?s)?"
)
_END_NAME = re.compile("end|stop|until", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[].*")
_UNIT = re.compile(r"[kmg]?(wh?|va)(m2|kwp)?|kmh|mph|knots|ms|[cf]")
_LISTED_COLUMNS = 20


def key(name: str) -> str:
    """The name without case or punctuation, so that "PV (kW/kWp)" matches pv_kw_per_kwp."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()).replace("perkwp", "kwp")


def is_time_name(name: str) -> bool:
    """Return whether a column's name says that it holds dates or times."""
    return bool(_TIME_NAME.fullmatch(key(_BRACKETED.sub("", name[:60]))))


def all_names(needed: Needed) -> list[str]:
    """Return every needed column name, with the alternatives included."""
    return [name for entry in needed for name in _alternatives(entry)]


def with_units(header: list[str], units: list[str], needed: Needed) -> list[str]:
    """Join a row of units to the names above it, so that load_kw over W is not taken for kW."""
    wanted = {key(name) for name in all_names(needed) or CONTRACT_COLUMNS}
    names = list(header)
    for index, (name, unit) in enumerate(zip(header, units, strict=False)):
        unit_key = key(unit).removeprefix("deg")
        completes = bool(unit_key) and key(name) + unit_key in wanted
        differs = _UNIT.fullmatch(unit_key) and _stated_unit(name) not in ("", unit_key)
        declares_zone = is_time_name(name) and (re.search("utc|gmt", unit_key) or ZONE_NAME.search(unit))
        if completes or differs or declares_zone:
            names[index] = f"{name} ({unit.strip(' ()[]')})"
    return names


def value_columns(header: list[str], needed: Needed) -> dict[str, int]:
    """The position of each needed column, by the caller's spelling."""
    if not needed:
        needed = [name for name in CONTRACT_COLUMNS if positions(header, name)] or [CONTRACT_COLUMNS]
    found: dict[str, int] = {}
    for entry in needed:
        name = next((name for name in _alternatives(entry) if positions(header, name)), None)
        if name is None:
            raise InputError(_missing(header, _alternatives(entry)))
        first, *others = positions(header, name)
        if others:
            raise InputError(f"columns {first + 1} and {others[0] + 1} are both {name}. Rename or remove one")
        found[name] = first
    return found


def time_columns(header: list[str], top: list[list[str]]) -> list[int]:
    """The column of times, or one of dates and one of clock times, judged by the first rows."""
    samples = [
        list(dict.fromkeys(row[index] for row in top if index < len(row) and starts_like_time(row[index])))
        for index in range(len(header))
    ]
    named = [index for index, name in enumerate(header) if is_time_name(name)]
    # An end time would shift every value by a step.
    unnamed = [
        index
        for index, cells in enumerate(samples)
        if cells and re.search(r"\d[-/:]", cells[0]) and not _END_NAME.search(header[index])
    ]
    if not (named or unnamed):
        raise InputError(
            f"it has no time column. Its columns are {quoted(header)}. "
            'Give the name "time" to the one with the start of each interval'
        )
    # Of a date column and a full timestamp, the timestamp varies more.
    ranked = sorted(named + unnamed, key=lambda index: (index not in named, -len(samples[index])))
    dates = [index for index in ranked if samples[index] and not is_clock(samples[index][0])]
    if not dates:
        return ranked[:1]
    days = samples[dates[0]]
    if any(":" in without_midnight(cell) for cell in days):
        return dates[:1]
    clocks = [index for index in ranked if len(samples[index]) >= len(days) and is_clock(samples[index][0])]
    return dates[:1] + clocks[:1]


def _stated_unit(name: str) -> str:
    words = re.findall(r"[^\W_]+", name[:100])
    endings = (key("".join(words[index:])) for index in range(len(words)))
    return next(filter(_UNIT.fullmatch, endings), "")


def _alternatives(entry: str | tuple[str, ...]) -> tuple[str, ...]:
    return (entry,) if isinstance(entry, str) else entry


def positions(header: list[str], name: str) -> list[int]:
    """Return the indices of the columns with this name: exact matches, or else those with the same `key`."""
    exact = [index for index, cell in enumerate(header) if cell == name]
    return exact or [index for index, cell in enumerate(header) if key(cell) == key(name) != ""]


def quoted(header: list[str]) -> str:
    """Return the column names as a short list for a message."""
    return listed([shown(name) for name in header if name], _LISTED_COLUMNS)


def _missing(header: list[str], names: tuple[str, ...]) -> str:
    others = {key(cell[:100]): cell for cell in header if cell and not is_time_name(cell)}
    meant = [near for name in names if (near := nearest(key(name), others, 0.5))]
    fix = "Add the column"
    if meant:
        fix = f"The nearest is {shown(others[meant[0]])}: rename it if it holds the same, in the same unit"
    return f"it has no column {' or '.join(names)}. Its columns are {quoted(header)}. {fix}"
