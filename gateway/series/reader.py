"""Turn a series file into a Series, or into one message that names the file, the line and the fix."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gateway.errors import InputError
from gateway.series.dates import DateOrder, header_offset_s
from gateway.series.daylight import find_zone, to_utc
from gateway.series.gaps import fill_gaps
from gateway.series.headers import Needed
from gateway.series.numbers import DecimalMark, read_numbers
from gateway.series.ranges import checked_values
from gateway.series.series import Series
from gateway.series.spacing import Rows, evenly_spaced
from gateway.series.table import Table, read_table
from gateway.series.times import read_stamps
from gateway.series.wording import repair, shown
from gateway.series.zones import header_zone
from gateway.textfile import read_text

MAX_FILE_MB = 100


def read_series(
    path: str | Path,
    timezone: str,
    columns: Needed | None = None,
    *,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
) -> Series:
    """Read and repair a series file. Raises InputError.

    `columns` names what the caller needs; a tuple means the first of its names that the file has.
    Without it, the standard columns that the file has are read.
    """
    zone = find_zone(timezone)
    text = read_text(Path(path), MAX_FILE_MB)
    repairs: list[str] = []
    try:
        table = read_table(text, columns or (), repairs)
        rows, step_s = evenly_spaced(_rows(table, zone, date_order, decimal, repairs), repairs)
        mended = {name: fill_gaps(name, rows, step_s, timezone, repairs) for name in rows.columns}
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    return Series(
        start_s=int(rows.times_s[0]),
        step_s=step_s,
        columns={name: values for name, (values, _) in mended.items()},
        filled={name: filled for name, (_, filled) in mended.items()},
        repairs=tuple(repairs),
        source=str(path),
    )


def _rows(
    table: Table,
    zone: ZoneInfo,
    date_order: DateOrder | None,
    decimal: DecimalMark | None,
    repairs: list[str],
) -> Rows:
    def place(row: int) -> str:
        return f"line {table.lines[row]}: {shown(table.times[row])}"

    stamps = read_stamps(table.times, place, date_order, header_offset_s(table.time_name))
    if stamps.local.any():
        zone = header_zone(table.time_name, zone) or zone
    times_s, exists = to_utc(stamps.seconds, stamps.local, zone, list(table.cells.values()))
    numbers = read_numbers(table, decimal)
    columns = {name: checked_values(name, values, table, repairs) for name, values in numbers.items()}
    if not exists.all():
        how = "in the hour that the clocks skip"
        repairs.append(repair("Dropped", int((~exists).sum()), "row", how, table.lines[exists.argmin()]))
    return Rows(times_s, np.array(table.lines), columns).take(exists)
