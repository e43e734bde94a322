"""Read the numbers in a table, with a decimal point or comma and any thousands separator."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np

from gateway.common.arrays import Floats
from gateway.common.errors import InputError
from gateway.series.wording import shown

DecimalMark = Literal[".", ","]
Readings = dict[str, float]  # a cell's value under each decimal mark that it allows

_MARK_NAMES = {".": "point", ",": "comma"}
_MAX_CHARS = 400
_GAP_WORDS = re.compile(
    r"|-+|\?|[-+]?(nan|inf|infinity|\u221e)|n/?a|n\.a\.|<na>|null|none|nil|missing|no data|\\n"
    r"|#(n/a|nv|n/d|[a-z/0]+[!?])"
)
_GAP_NUMBERS = (-999, -999.9, -9999, -9999.9, -99999)
# Dashes and the minus sign, then full-width signs and digits.
_TO_ASCII = dict.fromkeys((*range(0x2010, 0x2016), 0x2212), ord("-")) | {
    code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)
}
_NOT_PLAIN = re.compile(r"[^0-9.\n-]")
_GROUPED_OR_POINT = r"-?[1-9]\d{0,2}\.\d{3}$"
_EITHER_MARK = re.compile(f"^{_GROUPED_OR_POINT}", re.MULTILINE)
_POINT_ONLY = re.compile(rf"^(?!{_GROUPED_OR_POINT})-?\d*\.\d*$", re.MULTILINE)
_GROUP_MARKS = re.compile("[ '\u2019]")


def _number_form(mark: str, other: str) -> re.Pattern[str]:
    # Groups of two are the Indian way: 1,23,456.
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{other} '\u2019])(\d{{2,3}}(?P=group))*\d{{3}}"
    return re.compile(rf"[-+]?(({grouped}|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?")


_FORMS = ((".", ",", _number_form(".", ",")), (",", ".", _number_form(",", ".")))


class NotANumberError(InputError):
    """A cell is no number under either decimal mark."""


class NumberColumn:
    """Parses one column's cells, block by block. What 1,234 means is settled only after all are seen."""

    def __init__(self, gap_words: Collection[str] = ()) -> None:
        self._gap_words = gap_words
        self._blocks: dict[str, list[Floats]] = {".": [], ",": []}
        # The first cell of each kind, by the marks that it allows; ".," is one that depends on the mark.
        self._examples: dict[str, tuple[int, str]] = {}
        self.has_commas = False

    @property
    def proven_marks(self) -> set[str]:
        """The decimal marks that some cell cannot be read without."""
        return self._examples.keys() & _MARK_NAMES.keys()

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        """Add a block of cells, with their line numbers for messages."""
        text = "\n".join(cells)
        self.has_commas |= "," in text
        if self._add_plain(text, cells, lines):
            return
        readings = {
            cell: _readings("" if " ".join(cell.lower().split()) in self._gap_words else cell)
            for cell in dict.fromkeys(cells)
        }
        for cell, possible in readings.items():
            kind = "".join(possible)
            if kind not in self._examples and (len(possible) < 2 or len(set(possible.values())) > 1):
                self._examples[kind] = (lines[cells.index(cell)], cell)
        for mark, other, _ in _FORMS:
            values = {cell: found.get(mark, found.get(other, math.nan)) for cell, found in readings.items()}
            self._blocks[mark].append(np.array([values[cell] for cell in cells]))

    def _add_plain(self, text: str, cells: Sequence[str], lines: Sequence[int]) -> bool:
        """Add the cells quickly if they are plain numbers with a decimal point. Return whether they were."""
        if _NOT_PLAIN.search(text) or text.count("\n") >= len(cells) or len(max(cells, key=len)) > _MAX_CHARS:
            return False
        examples = {
            kind: (lines[text.count("\n", 0, found.start())], found[0])
            for kind, form in ((".", _POINT_ONLY), (".,", _EITHER_MARK))
            if kind not in self._examples and (found := form.search(text))
        } | self._examples
        if "." in examples or "." not in text:
            with suppress(ValueError):
                values = np.array([float(cell or "nan") for cell in cells])
                self._examples = examples
                for blocks in self._blocks.values():
                    blocks.append(values)
                return True
        return False

    def values(self, name: str, marks: Collection[str]) -> Floats:
        """Return the numbers, with NaN for gaps.

        Raises InputError for a cell that has no value, or two, under these decimal marks.
        """
        for line, cell in sorted(self._examples.values()):
            possible = _readings(cell)
            allowed = {value for mark, value in possible.items() if mark in marks or not marks}
            if len(allowed) != 1:
                error = InputError if possible else NotANumberError
                raise error(f"line {line}: {name} {shown(cell)} {_problem(possible, allowed)}")
        return self.lenient_values(marks)

    def lenient_values(self, marks: Collection[str]) -> Floats:
        """Return the numbers, with NaN for gaps and for cells that are unreadable or ambiguous."""
        numbers, *others = (np.concatenate(self._blocks[mark]) for mark in marks or _MARK_NAMES)
        for other in others:
            numbers[numbers != other] = np.nan
        numbers[np.isin(numbers, _GAP_NUMBERS)] = np.nan
        return numbers


def decimal_marks(
    columns: Mapping[str, NumberColumn], separator: str, decimal: DecimalMark | None
) -> dict[str, set[str]]:
    """Return each column's possible decimal marks: the user's, else its own cells', else other columns'."""
    in_file = set().union(*(column.proven_marks for column in columns.values()))
    if separator == "," and not any(column.has_commas for column in columns.values()):
        in_file = {"."}
    return {
        name: {decimal} if decimal else column.proven_marks or in_file for name, column in columns.items()
    }


def _readings(cell: str) -> Readings:
    text = " ".join(cell.lower().split()).translate(_TO_ASCII).removeprefix("'")
    if len(text) > _MAX_CHARS:
        return {}
    if _GAP_WORDS.fullmatch(text):
        return dict.fromkeys(_MARK_NAMES, math.nan)
    return {
        mark: float(_GROUP_MARKS.sub("", text).replace(other, "").replace(mark, "."))
        for mark, other, form in _FORMS
        if form.fullmatch(text)
    }


def _problem(possible: Readings, allowed: set[float]) -> str:
    if not possible:
        return "is not a number. Write a plain number with no unit, or leave the cell empty for a gap"
    if not allowed:
        (mark,) = possible
        return f"has a decimal {_MARK_NAMES[mark]}, but --decimal says otherwise. Correct it or the option"
    return f"could be {min(allowed):g} or {max(allowed):g}. Give --decimal point or --decimal comma"
