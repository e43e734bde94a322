"""Read the chosen columns of a file of any length into arrays, with the series reader's own parts."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from itertools import accumulate

import numpy as np

from gateway.common.arrays import Floats, Ints
from gateway.common.errors import InputError
from gateway.series import headers
from gateway.series.dates import is_clock, without_midnight
from gateway.series.imports.cleaning import no_value_codes
from gateway.series.imports.mapping import Term
from gateway.series.imports.settings import LIMITS, Settings
from gateway.series.imports.units import (
    bracketed,
    find_unit,
    foreign_ending,
    is_other_quantity,
    own_unit,
    split_unit,
)
from gateway.series.layout import Layout, find_layout
from gateway.series.numbers import NotANumberError, NumberColumn, decimal_marks
from gateway.series.table import Picks, Table, has_units_row, tables, time_in, top_rows
from gateway.series.times import StampColumn
from gateway.series.wording import counted, shown
from gateway.series.zones import ZONE_NAME

TimeOf = Callable[[list[str]], str]

_GAP_WORDS = ("no ct", "unavailable", "unknown")
_HOUR = re.compile(r"(hour|hr|he|hora|heure|stunde)(ending|end|beginning|start|ofday)?")
_PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mo", "mon"),
    "day": ("day", "dy"),
    "doy": ("doy", "dayofyear"),
    "hour": ("hour", "hr"),
    "minute": ("minute", "min"),
}
_ENDS = re.compile(r"(?<![a-z])(end|ending|ends|stop|until|endtime|enddate)(?![a-z])", re.IGNORECASE)
_STARTS = re.compile("start|begin|from", re.IGNORECASE)


@dataclass(frozen=True)
class Cells:
    """The times, line numbers and numeric columns that were read from a file."""

    times: StampColumn
    lines: Ints
    numbers: dict[str, Floats]


class Sheet:
    """A file whose header has been found, and whose rows can be read once."""

    def __init__(
        self, first: str, blocks: Iterator[str], names: Sequence[str], settings: Settings, notes: list[str]
    ) -> None:
        self.settings, self.notes, self._blocks = settings, notes, blocks
        asked = [*settings.time_columns, *(term.name for term in settings.terms)]
        self._layout = find_layout(first, [*names, *asked], any_names=True)
        self.header, self.top = self._layout.header, top_rows(self._layout)
        self.preamble = self._layout.lines[: self._layout.header_line - 1]
        self.names = self.header  # what --column can choose from
        self.mapped: set[str] = set()  # and what it has found here
        self.separator = self._layout.separator
        self.units = dict(enumerate(self.top[0])) if has_units_row(self.top) else {}

    def find(self, name: str) -> int | None:
        """Return a column's index, or None. A name may be given without the unit that the header adds."""
        stems = [bracketed(cell)[0] for cell in self.header]
        found = headers.positions(self.header, name) or headers.positions(stems, name)
        if len(found) > 1:
            raise InputError(f"columns {found[0] + 1} and {found[1] + 1} are both {shown(name)}. Rename one")
        return found[0] if found else None

    def place_of(self, name: str) -> int:
        """Return a column's index. Raises InputError if there is no such column."""
        if (index := self.find(name)) is None:
            raise InputError(f"it has no column {shown(name)}. Use one of {headers.quoted(self.header)}")
        return index

    def asked_terms(self) -> list[Term]:
        """Return the user's terms for the columns that this file has, and record them in `mapped`."""
        terms = [term for term in self.settings.terms if self.find(term.name) is not None]
        self.mapped = {term.name for term in terms}
        return terms

    def stated(self, term: Term) -> Term:
        """Return the term with its unit: the user's, or else the one in the row of units or the header."""
        index = self.place_of(term.name)
        below, name = self.units.get(index, "").strip(), self.header[index]
        written, stated = below or bracketed(name)[1], find_unit(below) or split_unit(name)[1]
        written = written or foreign_ending(name)
        kind = (term.unit or own_unit(term.target)).kind
        if (term.unit or not stated) and is_other_quantity(written, kind):
            raise InputError(
                f"{shown(name)} is in {shown(written)}, which cannot become {term.target}. Map another "
                "column, or rename this one if that is not its unit"
            )
        if term.unit and stated and stated.kind == kind and stated != term.unit:
            self.notes.append(
                f"The file gives {shown(name)} in {shown(stated.name)}; --column overruled that."
            )
        return term.with_unit(stated)

    def time(self) -> tuple[TimeOf, str, bool]:
        """Return a function for a row's time, the time column's name, and whether it marks ends."""
        columns = [self.place_of(name) for name in self.settings.time_columns]
        if not columns and (in_parts := self._time_in_parts()):
            return in_parts, "", False
        columns = columns or self._time_columns()
        units = (self.units.get(index, "") for index in columns)
        zones = [unit for unit in units if re.search("utc|gmt", unit.lower()) or ZONE_NAME.search(unit)]
        name = " ".join([*(self.header[index] for index in columns), *zones])
        spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)
        return time_in(columns), name, bool(_ENDS.search(spaced)) and not _STARTS.search(name)

    def _time_columns(self) -> list[int]:
        try:
            columns = headers.time_columns(self.header, self.top)
        except InputError:
            if ends := [index for index, name in enumerate(self.header) if _ENDS.search(name)]:
                return ends[:2]
            raise InputError(
                f"it has no time column. Its columns are {headers.quoted(self.header)}. Give --time-column"
            ) from None
        dates = [without_midnight(cell) for row in self.top for cell in row[columns[0] : columns[0] + 1]]
        if len(columns) == 1 and len(set(dates)) < len(dates) and not any(":" in cell for cell in dates):
            keys = [headers.key(bracketed(name)[0]) for name in self.header]
            columns += [at for at, name in enumerate(keys) if _HOUR.fullmatch(name) and at != columns[0]][:1]
        return columns

    def _time_in_parts(self) -> TimeOf | None:
        keys = [headers.key(name) for name in self.header]
        at = {part: keys.index(name) for part, names in _PARTS.items() for name in names if name in keys}
        by_month = {"month", "day"} <= at.keys()
        if "year" not in at or not (by_month or "doy" in at):
            return None
        if "hour" not in at:
            at.pop("minute", None)
            for index in (index for index, name in enumerate(self.header) if headers.is_time_name(name)):
                if not any(is_clock(cell) for row in self.top for cell in row[index : index + 1]):
                    return None  # the parts only repeat a whole time
                at["hour"] = index
        day_at = [at[part] for part in (("year", "month", "day") if by_month else ("year", "doy"))]
        clock_at = [at[part] for part in ("hour", "minute") if part in at]
        day_text, clock_text = cache(_day_text), cache(_clock_text)
        return lambda cells: (
            day_text(*[cells[index] for index in day_at]) + clock_text(*[cells[index] for index in clock_at])
        )

    def tables(self, picks: Picks) -> Iterator[Table]:
        """Yield the picked columns in blocks of rows. Raises InputError beyond the limit on rows."""
        rows = 0
        for table in tables(
            accumulate(self._blocks, Layout.continued, initial=self._layout), picks, self.notes
        ):
            if (rows := rows + len(table.lines)) > LIMITS.rows:
                raise InputError(f"it has more than the limit of {LIMITS.rows:,} rows. Split it")
            yield table

    def number_column(self) -> NumberColumn:
        """Return an empty column that treats the `--missing` words as gaps."""
        return NumberColumn({*_GAP_WORDS, *(code.strip().lower() for code in self.settings.missing)})

    def numbers(self, columns: dict[str, NumberColumn]) -> dict[str, Floats]:
        """Return each column's values, with NaN for gaps and for codes that mean no value."""
        marks = decimal_marks(columns, self.separator, self.settings.decimal)
        codes = [float(code) for code in self.settings.missing if re.fullmatch(r"-?\d+(\.\d+)?", code)]
        try:
            numbers = {name: column.values(shown(name), marks[name]) for name, column in columns.items()}
        except NotANumberError as error:
            raise InputError(f"{error}. If it stands for no value, give it with --missing") from None
        for name, values in numbers.items():
            values[np.isin(values, codes)] = np.nan
            if (coded := no_value_codes(values)).any():
                self.notes.append(
                    f"Left out {counted(int(coded.sum()), 'code')} for no value, such as "
                    f"{values[coded.argmax()]:.10g}, from {shown(name)}."
                )
                values[coded] = np.nan
        return numbers

    def read(self, time_of: TimeOf, names: Collection[str]) -> Cells:
        """Read the times and the named columns of the whole file."""
        times, lines = StampColumn(), []
        columns = {name: self.number_column() for name in names}
        for table in self.tables(Picks(time_of, {name: self.place_of(name) for name in names})):
            times.add(table.times, table.place)
            lines.append(np.array(table.lines, dtype=np.int32))
            for name, column in columns.items():
                column.add(table.cells[name], table.lines)
        return Cells(times, np.concatenate(lines), self.numbers(columns))


def _whole(cell: str) -> str:
    """Return a whole number without the decimals or thousands separator that a spreadsheet may add."""
    return re.sub(r"[.,]0{1,2}$|[.,]0{4,}$|[.,' \u00a0\u202f](?=\d{3})", "", cell.strip().lstrip("'"))


def _day_text(*cells: str) -> str:
    year, *others = map(_whole, cells)
    if not (year.isdecimal() and len(year) == 4):
        return cells[0]
    if len(others) == 1 and others[0].isdecimal() and 1 <= float(others[0]) <= 366 and int(year):
        return (date(int(year), 1, 1) + timedelta(int(others[0]) - 1)).isoformat()
    return "-".join([year, *others])


def _clock_text(hour: str = "0", minute: str = "0") -> str:
    if ":" in hour:
        return f" {hour.strip()}"
    return f" {_whole(hour)}:{_whole(minute):0>2}" if hour.strip() else ""
