"""Split the text of a series file into a header and rows of cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from gateway.common.errors import InputError
from gateway.series import headers
from gateway.series.dates import starts_like_time
from gateway.series.wording import shown

MAX_ROWS = 2_000_000
TOO_MANY_ROWS = f"it has more than the limit of {MAX_ROWS:,} rows. Use a shorter period or a longer step"

_MAX_LINE_CHARS = 100_000
_MAX_TITLE_LINES = 200
_SCORED_CHARS = 2000  # enough of a line to tell whether it is the header
_SEPARATORS = ",;\t|"
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w"])"?[,;\t]*', re.IGNORECASE)
_QUOTED_LINE = re.compile(r'"(?:[^"]|"")*+"')
_COMMENT = re.compile(r'\s*"?(//|#(?!N/A|NV\b|[A-Z/0]+[!?]|##+["\t,;|]))')  # not Excel's #N/A or #REF!


@dataclass(frozen=True)
class Layout:
    """The lines of a file, or of one block of it, with its separator and header."""

    lines: list[str]
    separator: str
    header: list[str]
    header_line: int  # counted from 1, as are all line numbers
    ignored: list[int]  # title and comment lines
    skipped: int = 0  # lines of the file before these

    def line(self, number: int) -> str:
        """Return the line with this number in the whole file."""
        return self.lines[number - self.skipped - 1]

    def continued(self, text: str) -> "Layout":
        """Return the layout of the next block of a file that is read in blocks of whole lines."""
        skipped = self.skipped + len(self.lines) - 1
        lines = _lines(text, skipped)
        comments = [skipped + number for number in _blank_comments(text, lines, 0)]
        return replace(self, lines=lines, ignored=comments, skipped=skipped)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and cells of each row below the header that is not blank."""
        above = max(self.header_line, self.skipped)
        reader = csv.reader(
            islice(self.lines, above - self.skipped, None), delimiter=self.separator, skipinitialspace=True
        )
        line = above + 1
        try:
            for cells in reader:
                last = above + reader.line_num
                if last > line and any(self._holds_row(self.line(n + 1)) for n in range(line, last)):
                    raise csv.Error
                if "".join(cells).strip():
                    yield line, cells
                line = last + 1
        except csv.Error:
            raise InputError(f'line {line}: a quote (") is opened and not closed. Remove it') from None

    def _holds_row(self, line: str) -> bool:
        return any(starts_like_time(cell.strip('"')) for cell in line.split(self.separator)[:-1])


def find_layout(text: str, needed: headers.Needed, *, any_names: bool = False) -> Layout:
    """Find the header and separator, or raise InputError. With `any_names`, no name need be a known one."""
    lines = _lines(text)
    top = [(number, line) for number, line in enumerate(lines[:_MAX_TITLE_LINES], 1) if line.strip()]
    if not top:
        raise InputError("it is empty. Give it a header such as time,load_kw and rows of data")
    declared = _SEPARATOR_LINE.fullmatch(top[0][1])
    wanted = {headers.key(name) for name in (*headers.all_names(needed), *headers.CONTRACT_COLUMNS)}
    candidates = [
        (
            _header_score(_cells(line[:_SCORED_CHARS], separator), wanted),
            not _COMMENT.match(line),
            -number,
            separator,
        )
        for number, line in top
        for separator in (declared[1] if declared else _SEPARATORS)
        if separator in line
    ]
    known, has_time, names = max(candidates)[0] if candidates else (0, False, 0)
    if not (known or has_time or (any_names and names > 1)):
        raise InputError(
            f"it has no header row; line {top[0][0]} is {shown(top[0][1])}. Start it with a line such as "
            "time,load_kw,pv_kw_per_kwp, and separate cells with commas, semicolons or tabs"
        )
    *_, negated_line, separator = max(candidates)
    header_line = -negated_line
    header = _cells(lines[header_line - 1], separator)
    ignored = [n for n, line in top[bool(declared) :] if n < header_line and line.strip(_SEPARATORS + ' "')]
    return Layout(lines, separator, header, header_line, ignored + _blank_comments(text, lines, header_line))


def _blank_comments(text: str, lines: list[str], first: int) -> list[int]:
    if "#" not in text and "//" not in text:
        return []
    numbers = [index + 1 for index in range(first, len(lines)) if _COMMENT.match(lines[index])]
    for number in numbers:
        lines[number - 1] = ""
    return numbers


def _lines(text: str, skipped: int = 0) -> list[str]:
    # Some exports put a blank line after every row.
    if text.count("\n") > 2 * (MAX_ROWS + _MAX_TITLE_LINES):
        raise InputError(TOO_MANY_ROWS)
    lines = text.split("\n")
    if len(lines) - lines.count("") > MAX_ROWS + 1:
        raise InputError(TOO_MANY_ROWS)
    longest = max(lines, key=len)
    if len(longest) > _MAX_LINE_CHARS:
        raise InputError(
            f"line {skipped + lines.index(longest) + 1} is longer than the limit of {_MAX_LINE_CHARS:,} "
            "characters. Save the file as CSV, with one row per time"
        )
    if all(_QUOTED_LINE.fullmatch(line) for line in lines if line):
        # A spreadsheet that took the file for one column saves each line as one quoted cell.
        return [line[1:-1].replace('""', '"') for line in lines]
    return lines


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _header_score(cells: list[str], wanted: set[str]) -> tuple[int, bool, int]:
    names = [cell for cell in cells if cell and not cell[0].isdigit()]
    if len(cells) < 2:
        return 0, False, 0
    return (
        sum(headers.key(cell) in wanted for cell in cells),
        any(map(headers.is_time_name, names)),
        len(names),
    )
