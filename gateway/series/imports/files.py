"""Reads any file that can be imported as blocks of CSV text."""

import csv
import io
import json
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from gateway.common.errors import InputError
from gateway.common.textfile import read_text, text_blocks
from gateway.series.headers import key, quoted
from gateway.series.imports.settings import MAX_FILE_MB
from gateway.series.wording import shown

_MAX_JSON_MB = 100
_BLOCK_ROWS = 20_000
_WORKBOOK_PART = "xl/workbook.xml"


def csv_blocks(path: Path, sheet: str | None, notes: list[str]) -> Iterator[str]:
    """Yield a text, xlsx or JSON file as blocks of CSV. Raises InputError with the file's name."""
    if _is_workbook(path):
        yield from _as_csv(_workbook_rows(path, sheet, notes))
        return
    if sheet:
        notes.append("It is no workbook, so --sheet had no effect.")
    blocks = text_blocks(path, MAX_FILE_MB)
    first = next(blocks, "")
    if first.lstrip().startswith("{"):
        yield from _as_csv(_json_rows(path))
    else:
        yield first
        yield from blocks


def _as_csv(rows: Iterable[list[Any]]) -> Iterator[str]:
    rows = iter(rows)
    while block := list(islice(rows, _BLOCK_ROWS)):
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for cells in block:
            if len(cells) == 1:  # such as a whole line of CSV that a spreadsheet took for one cell
                text.write(f"{cells[0]}\n")
            else:
                writer.writerow(cells)
        yield text.getvalue()


def _is_workbook(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with zipfile.ZipFile(path) as archive:
            names, size = archive.namelist(), sum(part.file_size for part in archive.infolist())
    except (OSError, zipfile.BadZipFile):
        return False  # reading it as text gives the reason
    if _WORKBOOK_PART not in names:
        raise InputError(f"{path}: is a zip archive, but no xlsx workbook. Unpack it, or save it as CSV.")
    if size > MAX_FILE_MB * 1_000_000:
        raise InputError(f"{path}: unpacks to more than the limit of {MAX_FILE_MB} MB. Save it as CSV.")
    return True


def _workbook_rows(path: Path, sheet: str | None, notes: list[str]) -> Iterator[list[Any]]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            f"{path}: reading xlsx needs openpyxl. Install the `xlsx` extra, or save the sheet as CSV."
        ) from None
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and other parts not read
            pages = load_workbook(file, read_only=True, data_only=True).worksheets
            for cells in _chosen_sheet(path, pages, sheet, notes).iter_rows(values_only=True):
                texts = [_cell_text(cell) for cell in cells]
                yield texts if any(texts[1:]) else texts[:1]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path}: is a damaged workbook ({error}). Save it again, or as CSV.") from None


def _chosen_sheet(path: Path, pages: list[Any], sheet: str | None, notes: list[str]) -> Any:
    for page in pages:
        page.reset_dimensions()  # some programs state them wrongly
    titles = quoted([page.title for page in pages])
    if sheet:
        if not (named := [page for page in pages if key(page.title) == key(sheet)]):
            raise InputError(f"{path}: has no sheet {shown(sheet)}. Give --sheet one of {titles}.")
        return named[0]
    # A cover or a page of notes is short.
    page = max(pages, key=lambda page: sum(map(any, page.iter_rows(max_row=50, values_only=True))))
    if len(pages) > 1:
        notes.append(f"Read the sheet {shown(page.title)} of {titles}; --sheet chooses another.")
    return page


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime):
        return (cell + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else " ".join(str(cell).splitlines())


def _json_rows(path: Path) -> list[list[Any]]:
    """Return a PVGIS or NASA POWER JSON file as the rows that the same download has in CSV."""
    try:
        document = json.loads(read_text(path, _MAX_JSON_MB))
        return _pvgis_rows(document) if "outputs" in document else _nasa_rows(document)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is damaged JSON ({error}). Download it again.") from None
    except (LookupError, TypeError, AttributeError, StopIteration):
        raise InputError(
            f"{path}: is JSON, but no time series of PVGIS or NASA POWER. Export the data as CSV."
        ) from None


def _pvgis_rows(document: Any) -> list[list[Any]]:
    inputs, outputs = document["inputs"], document["outputs"]
    place, mounting = inputs["location"], inputs.get("mounting_system", {}).get("fixed", {})
    facts = {
        "Latitude (decimal degrees)": place["latitude"],
        "Longitude (decimal degrees)": place["longitude"],
        "Irradiance Time Offset (h)": place.get("irradiance_time_offset"),
        "Slope": mounting.get("slope", {}).get("value"),
        "Azimuth": mounting.get("azimuth", {}).get("value"),
        "Nominal power (kWp)": inputs.get("pv_module", {}).get("peak_power"),
    }
    records = outputs.get("hourly") or outputs["tmy_hourly"]
    names = list(records[0])
    preamble = [[f"{name}: {value}"] for name, value in facts.items() if value is not None]
    return [*preamble, names, *([record.get(name) for name in names] for record in records)]


def _nasa_rows(document: Any) -> list[list[Any]]:
    columns, header = document["properties"]["parameter"], document["header"]
    longitude, latitude, *_ = document["geometry"]["coordinates"]
    stamps = list(next(iter(columns.values())))
    parts = [slice(0, 4), slice(4, 6), slice(6, 8), slice(8, 10)][: 3 + (len(stamps[0]) > 8)]
    return [
        [f"NASA/POWER dates in {header.get('time_standard', '')}"],
        [f"Latitude {latitude} Longitude {longitude}"],
        *([f"{name} ({about['units']})"] for name, about in document["parameters"].items()),
        [*["YEAR", "MO", "DY", "HR"][: len(parts)], *columns],
        *(
            [*(stamp[part] for part in parts), *(values.get(stamp) for values in columns.values())]
            for stamp in stamps
        ),
    ]
