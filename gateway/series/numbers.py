"""Read the numbers in a table, with a decimal point or comma and any thousands separator."""

import math
import re
from typing import Literal

import numpy as np

from gateway.arrays import Floats
from gateway.errors import InputError
from gateway.series.table import Table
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
_GROUP_MARKS = re.compile("[ '\u2019]")


def _number_form(mark: str, other: str) -> re.Pattern[str]:
    # Groups of two are the Indian way: 1,23,456.
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{other} '\u2019])(\d{{2,3}}(?P=group))*\d{{3}}"
    return re.compile(rf"[-+]?(({grouped}|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?")


_FORMS = ((".", ",", _number_form(".", ",")), (",", ".", _number_form(",", ".")))


def read_numbers(table: Table, decimal: DecimalMark | None) -> dict[str, Floats]:
    """Each column's values, with NaN for gaps."""
    readings = {
        name: {cell: _readings(cell) for cell in dict.fromkeys(cells)} for name, cells in table.cells.items()
    }
    # A column's own numbers speak first, then those of the other columns.
    proven = {name: _proven_marks(column) for name, column in readings.items()}
    in_file = set().union(*proven.values())
    has_commas = any("," in cell for column in readings.values() for cell in column)
    if table.separator == "," and not has_commas:
        in_file = {"."}
    columns: dict[str, Floats] = {}
    for name, column in readings.items():
        marks = {decimal} if decimal else proven[name] or in_file
        values = {}
        for cell, possible in column.items():
            allowed = {value for mark, value in possible.items() if mark in marks or not marks}
            if len(allowed) != 1:
                line = table.lines[table.cells[name].index(cell)]
                raise InputError(f"line {line}: {name} {shown(cell)} {_problem(possible, allowed)}")
            values[cell] = allowed.pop()
        numbers = np.array([values[cell] for cell in table.cells[name]])
        columns[name] = np.where(np.isin(numbers, _GAP_NUMBERS), np.nan, numbers)
    return columns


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


def _proven_marks(column: dict[str, Readings]) -> set[str]:
    return {mark for possible in column.values() if len(possible) == 1 for mark in possible}


def _problem(possible: Readings, allowed: set[float]) -> str:
    if not possible:
        return "is not a number. Write a plain number with no unit, or leave the cell empty for a gap"
    if not allowed:
        (mark,) = possible
        return f"has a decimal {_MARK_NAMES[mark]}, but --decimal says otherwise. Correct it or the option"
    return f"could be {min(allowed):g} or {max(allowed):g}. Give --decimal point or --decimal comma"
