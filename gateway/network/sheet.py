"""A CSV file of named rows, read as tolerantly as a series file."""

import re
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from firmware_bridge.suggestions import nearest
from gateway.common.arrays import Flags, Floats
from gateway.common.errors import InputError
from gateway.series import headers
from gateway.series.layout import Layout, find_layout
from gateway.series.numbers import DecimalMark, NumberColumn, decimal_marks
from gateway.series.table import NUMERIC, TOTAL_LABEL, Table, check_extra_cells
from gateway.series.wording import repair, shown
from gateway.site.network import label

_YES = {"1", "true", "yes", "y", "x", "wahr", "vrai", "verdadero", "ja", "oui", "si", "sí", "sim"}
_NO = {"0", "false", "no", "n", "", "-", "falsch", "faux", "falso", "nein", "non", "não"}
_LONGEST_NAME = 64


class Sheet:
    """The rows of a CSV file, read by column.

    Every method raises InputError with the line and the fix. A column that is absent reads as empty.
    """

    def __init__(
        self, text: str, needed: headers.Needed, optional: Sequence[str], decimal: DecimalMark | None
    ) -> None:
        known = [*headers.all_names(needed), *optional]
        try:
            layout = find_layout(text, known)
        except InputError:
            example = ",".join(name if isinstance(name, str) else name[0] for name in needed)
            raise InputError(f"it has no header row. Start it with a line such as {example}") from None
        rows = list(layout.rows())
        header = layout.header
        if rows and not any(map(NUMERIC.fullmatch, rows[0][1])):
            header = headers.with_units(header, rows[0][1], known)
        headers.value_columns(header, needed)
        keys = set(map(headers.key, header))
        at = headers.value_columns(header, [name for name in known if headers.key(name) in keys])
        self.notes = _unread_columns(header, at, known)
        self._decimal, self._table = decimal, Table(layout.separator, {name: [] for name in at}, {})
        self._collect(layout, rows, at)

    def __len__(self) -> int:
        return len(self._table.lines)

    def _collect(self, layout: Layout, rows: list[tuple[int, list[str]]], at: dict[str, int]) -> None:
        named_width = max(index for index, name in enumerate(layout.header, 1) if name)
        ignored, header_keys = list(layout.ignored), list(map(headers.key, layout.header))
        for place, (line, cells) in enumerate(rows):
            words = [cell for cell in cells if cell.strip()]
            is_footer = place >= len(rows) - 3 and TOTAL_LABEL.fullmatch(words[0].strip(" :"))
            if is_footer or not any(map(NUMERIC.fullmatch, words)):
                if headers.key(words[0]) in header_keys[:1] and len(words) > 2:
                    _check_same_header(line, cells, header_keys)
                ignored.append(line)
                continue
            check_extra_cells(line, cells, layout, named_width)
            if place and line == len(layout.lines) and len(cells) < min(len(row) for _, row in rows[:-1]):
                raise InputError(f"line {line} is cut off. Complete it")
            self._table.lines.append(line)
            for name, index in at.items():
                self._table.cells[name].append(cells[index].strip() if index < len(cells) else "")
        if not self._table.lines:
            raise InputError(
                f"it has no rows of data below the header on line {layout.header_line}. Add some"
            )
        if ignored:
            how = "of titles, units, comments, totals or repeated headers"
            self.notes.append(repair("Ignored", len(ignored), "line", how, min(ignored)))

    def has(self, column: str) -> bool:
        """Return whether the file has this column."""
        return column in self._table.cells

    def _cells(self, column: str) -> list[str]:
        return self._table.cells.get(column, [""] * len(self))

    def fail(self, row: int, column: str, problem: str) -> NoReturn:
        """Raise InputError for one cell, with its line, its text and the problem."""
        raise InputError(
            f"line {self._table.lines[row]}: {column} {shown(self._cells(column)[row])} {problem}"
        )

    def refuse(self, rows: Flags, column: str, problem: str) -> None:
        """Raise InputError for the first of the marked rows, if there is one."""
        if rows.any():
            self.fail(int(rows.argmax()), column, problem)

    def names(self, column: str) -> tuple[str, ...]:
        """Return a column of printable names."""
        names = tuple(map(label, self._cells(column)))
        unfit = [not (0 < len(name) <= _LONGEST_NAME and name.isprintable()) for name in names]
        self.refuse(
            np.array(unfit), column, f"must be a number, or a name of up to {_LONGEST_NAME} characters"
        )
        return names

    def unique_names(self, column: str) -> tuple[str, ...]:
        """Return a column of names that all differ, whatever their letter case."""
        names, first = self.names(column), dict[str, int]()
        for row, name in enumerate(names):
            if (earlier := first.setdefault(name.casefold(), row)) != row:
                self.fail(row, column, f"is also on line {self._table.lines[earlier]}. Rename or remove one")
        return names

    def flags(self, column: str, *, absent: bool = False) -> Flags:
        """Return a column of yes and no values; all are `absent` if the column is missing."""
        if not self.has(column):
            return np.full(len(self), absent)
        words = [label(cell).casefold() for cell in self._cells(column)]
        self.refuse(np.array([word not in _YES | _NO for word in words]), column, "must be 1 or 0")
        return np.array([word in _YES for word in words])

    def numbers(self, ranges: dict[str, tuple[float, float]]) -> dict[str, Floats]:
        """These columns, with NaN for an empty cell. They are read together, to share a decimal mark."""
        cells = {column: self._cells(column) for column in ranges}
        numbers = {column: NumberColumn() for column in ranges}
        for column in ranges:
            numbers[column].add(cells[column], self._table.lines)
        marks = decimal_marks(numbers, self._table.separator, self._decimal)
        try:
            found = {column: numbers[column].values(column, marks[column]) for column in ranges}
        except InputError as error:
            words = re.sub(r"--decimal (point|comma)", r'[network] decimal = "\1"', str(error))
            words = words.replace("--decimal", "[network] decimal").replace("the option", "that key")
            raise InputError(words.removesuffix(", or leave the cell empty for a gap")) from None
        for column, (low, high) in ranges.items():
            given = np.array([bool(cell.strip("-")) for cell in cells[column]])
            inside = (found[column] >= low) & (found[column] <= high)
            self.refuse(given & ~inside, column, f"must be a number from {low:,.10g} to {high:,.10g}")
        return found


def _check_same_header(line: int, cells: list[str], header_keys: list[str]) -> None:
    if any(key and key != first for key, first in zip(map(headers.key, cells), header_keys, strict=False)):
        raise InputError(
            f"line {line}: a second header differs from the first. Give all parts the same columns"
        )


def _unread_columns(header: list[str], at: dict[str, int], known: list[str]) -> list[str]:
    """Return a note for each unknown column, so that a misspelt limit is not silently ignored."""
    notes = []
    for index, name in enumerate(header):
        if name and index not in at.values():
            meant = nearest(name, [k for k in known if k not in at], 0.5)
            hint = f" The nearest known one is {meant}." if meant else ""
            notes.append(f"Column {shown(name)} is not read.{hint}")
    return notes
