"""Pick the rows of data, and the needed cells of each, out of a series file."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter

from gateway.common.errors import InputError
from gateway.series import headers
from gateway.series.dates import starts_like_time, without_midnight
from gateway.series.layout import Layout, find_layout
from gateway.series.wording import repair, shown

Row = tuple[int, list[str]]  # line number and cells

_MAX_FOOTER_ROWS = 10
_SAMPLE_ROWS = 20
TOTAL_LABEL = re.compile(r"\b((sub)?totals?|sum(me|a)?|average|avg|mean|min(imum)?|max(imum)?|count)\b", re.I)
NUMERIC = re.compile(r"\s*[-+\u2212]?[.,]?\d[\d\s.,eE+-]*")
_SPLIT_NUMBER = re.compile(r"(^|,) *-?\d{1,6},\d+ *(,|$)")


@dataclass(frozen=True)
class Picks:
    """Where in a row its time and its values are."""

    time_of: Callable[[list[str]], str]
    value_at: dict[str, int]
    optional_at: dict[str, int] = field(default_factory=dict)  # a fault in these never rejects a file


@dataclass(frozen=True)
class Table:
    """The picked cells of a file's data rows, still as text, with each row's time and line number."""

    separator: str
    cells: dict[str, list[str]]  # by the caller's name for the column
    optional: dict[str, list[str]]
    times: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def take(self, rows: Sequence[int]) -> "Table":
        """Return the given rows only, without the optional columns."""
        cells = {name: [column[row] for row in rows] for name, column in self.cells.items()}
        times, lines = [self.times[row] for row in rows], [self.lines[row] for row in rows]
        return Table(self.separator, cells, {}, times, lines)

    def place(self, row: int) -> str:
        """Return a row's line number and time, for messages."""
        return f"line {self.lines[row]}: {shown(self.times[row])}"


def read_table(
    text: str, needed: headers.Needed, optional: Callable[[Iterable[str]], Sequence[str]], repairs: list[str]
) -> tuple[Table, str]:
    """Return the table and its time column's name. `optional` names more columns, given those found."""
    layout = find_layout(text, needed)
    top = top_rows(layout)
    header = layout.header
    if has_units_row(top):
        header = headers.with_units(header, top[0], needed)
    value_at = headers.value_columns(header, needed)
    optional_at = {
        name: found[0]
        for name in optional(value_at)
        if name not in value_at and len(found := headers.positions(header, name)) == 1
    }
    time_at = headers.time_columns(header, top)
    (table,) = tables([layout], Picks(time_in(time_at), value_at, optional_at), repairs)
    return table, " ".join(header[index] for index in time_at)


def top_rows(layout: Layout) -> list[list[str]]:
    """Return the first rows below the header, as a sample of the file."""
    return [cells for _, cells in islice(_without_cut_off_end(layout, []), _SAMPLE_ROWS)]


def has_units_row(top: list[list[str]]) -> bool:
    """Whether the first row below the header has no number, and so holds units."""
    return bool(top) and not any(map(NUMERIC.fullmatch, top[0]))


def time_in(columns: Sequence[int]) -> Callable[[list[str]], str]:
    """Return a function that gets a row's time from one column, or from a date and a time column."""
    if len(columns) == 1:
        return itemgetter(columns[0])

    def joined(cells: list[str]) -> str:
        day, clock = cells[columns[0]], cells[columns[1]]
        return f"{without_midnight(day)} {clock.strip() or '?'}" if starts_like_time(day) else day

    return joined


def tables(blocks: Iterable[Layout], picks: Picks, repairs: list[str]) -> Iterator[Table]:
    """Yield a table for each block of a file that has rows of data. Raises InputError."""
    ignored: list[int] = []
    timeless: list[tuple[int, str]] = []  # numbers with no time: totals, if no data follows
    rows, header_line = 0, 0
    for layout in blocks:
        table = Table(
            layout.separator, {name: [] for name in picks.value_at}, {name: [] for name in picks.optional_at}
        )
        ignored += layout.ignored + _collect(table, layout, picks, timeless, repairs)
        rows, header_line = rows + len(table.lines), layout.header_line
        if timeless and (len(timeless) > _MAX_FOOTER_ROWS or not rows):
            raise _no_time(*timeless[0])
        if table.lines:
            yield table
    if not rows:
        raise InputError(f"it has no rows of data below the header on line {header_line}. Add some")
    if ignored:
        how = "of titles, units, comments, totals or repeated headers"
        repairs.append(repair("Ignored", len(ignored), "line", how, min(ignored)))


def _without_cut_off_end(layout: Layout, repairs: list[str]) -> Iterator[Row]:
    """Yield all rows but a last one that is cut short, in which even the cells present may be cut."""
    rows = layout.rows()
    row, width = next(rows, None), 0
    if row is None:
        return
    for following in rows:
        yield row
        width, row = min(len(row[1]), len(layout.header)), following
    line, cells = row
    unfinished = line == layout.skipped + len(layout.lines)  # no line break follows
    short = len(cells) < width and (unfinished or len(cells) == 1)
    if (short and cells[0][:1].isdigit()) or (unfinished and width and layout.lines[-1].count('"') % 2):
        repairs.append(f"Dropped the last line, which is cut off (line {line}).")
    else:
        yield row


def _collect(
    table: Table, layout: Layout, picks: Picks, timeless: list[tuple[int, str]], repairs: list[str]
) -> list[int]:
    """Add the rows of data to the table, and return the line numbers of the others."""
    width = len(layout.header)
    named_width = max(index for index, name in enumerate(layout.header, 1) if name)
    value_at = picks.value_at
    targets = [(table.cells[name], index) for name, index in value_at.items()]
    targets += [(table.optional[name], index) for name, index in picks.optional_at.items()]
    ignored: list[int] = []
    widths: dict[int, list[int]] = defaultdict(list)  # line numbers, by count of cells
    for line, cells in _without_cut_off_end(layout, repairs):
        count = len(cells)
        cells += [""] * (width - count)
        time = picks.time_of(cells)
        if not starts_like_time(time):
            ignored.append(line)
            _check_repeated_header(line, cells, layout.header, value_at)
            has_values = any(NUMERIC.fullmatch(cells[index]) for index in value_at.values())
            if has_values and not any(map(TOTAL_LABEL.search, cells)):
                timeless.append((line, time))
            continue
        if timeless:
            raise _no_time(*timeless[0])
        if count > named_width:
            check_extra_cells(line, cells, layout, named_width)
        widths[count].append(line)
        table.times.append(time)
        table.lines.append(line)
        for column, index in targets:
            column.append(cells[index])
    _check_trailing_commas(table, layout, widths, max(value_at.values()))
    return ignored


def _no_time(line: int, cell: str) -> InputError:
    problem = f"{shown(cell)} is not a date and time" if cell.strip() else "the row has values but no time"
    return InputError(f"line {line}: {problem}. Write a time like 2024-01-31T18:00, or remove the row")


def _check_repeated_header(line: int, cells: list[str], header: list[str], value_at: dict[str, int]) -> None:
    """Two files pasted together may differ in the order or the unit of their columns."""
    if not any(cell.strip() in header and headers.is_time_name(cell) for cell in cells):
        return
    for index in value_at.values():
        if cells[index].strip() and headers.key(cells[index]) != headers.key(header[index]):
            raise InputError(
                f"line {line}: a second header has {shown(cells[index])} where the first has "
                f"{shown(header[index])}. Give all parts of the file the same columns"
            )


def check_extra_cells(line: int, cells: list[str], layout: Layout, named_width: int) -> None:
    """Raise InputError if a row has data beyond the header's named columns."""
    width = len(layout.header)
    spilled = layout.separator == "," and any(cell.strip().isdigit() for cell in cells[named_width:width])
    if spilled or "".join(cells[width:]).strip():
        raise _too_wide(line, layout)


def _check_trailing_commas(
    table: Table, layout: Layout, widths: dict[int, list[int]], last_read: int
) -> None:
    """An unquoted 12,5 before an empty last cell looks like a mere trailing separator."""
    if layout.separator != "," or max(widths, default=0) <= len(layout.header):
        return
    widest = widths[max(widths)]
    if not all(_SPLIT_NUMBER.search(layout.line(line)) for line in widest):
        return
    has_points = any("." in cell for column in table.cells.values() for cell in column)
    # A last column that is read cannot be empty throughout, so its numbers are its own.
    if len(widths) > 1 or not (has_points or last_read == len(layout.header) - 1):
        raise _too_wide(widest[0], layout)


def _too_wide(line: int, layout: Layout) -> InputError:
    fix = "Remove the extra cells or name their columns"
    if layout.separator == ",":
        fix = (
            "If a number has a comma, put it in quotes or separate cells with semicolons; else " + fix.lower()
        )
    return InputError(f"line {line} has more cells than the header: {shown(layout.line(line))}. {fix}")
