"""Recognises each file's format, reads it, and removes values that cannot be true."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from gateway.common.arrays import Flags
from gateway.common.errors import InputError
from gateway.series.headers import quoted
from gateway.series.imports import cleaning, home_assistant, weather
from gateway.series.imports.clocks import time_text
from gateway.series.imports.emporia import read_emporia
from gateway.series.imports.files import csv_blocks
from gateway.series.imports.settings import Settings
from gateway.series.imports.sheet import Sheet
from gateway.series.imports.tabular import read_any
from gateway.series.imports.track import Source, Track
from gateway.series.ranges import range_of
from gateway.series.wording import counted, shown

_HEAD_CHARS = 20_000
# What marks a system's files, the names in its header row, and its reader.
_SYSTEMS: tuple[tuple[str, Sequence[str], Callable[[Sheet], Source]], ...] = (
    (r"nasa/power", ("YEAR", "MO", "DY", "DOY", "HR"), weather.read_nasa_power),
    (
        r"\bsource\b.{0,200}latitude.{0,200}time.?zone|local time zone",
        ("Year", "Month", "Day", "Hour"),
        weather.read_nsrdb,
    ),
    (r"latitude \(decimal degrees\)", ("time", "time(UTC)", *weather.PVGIS_COLUMNS), weather.read_pvgis),
    (r"time.?bucket", (), read_emporia),
    (
        r"entity.?id.{0,200}last.?changed|last.?changed.{0,200}entity.?id",
        home_assistant.COLUMNS,
        home_assistant.read_home_assistant,
    ),
)
_ANY_NAMES = ("year", "month", "day", "hour")


def read_sources(paths: Sequence[Path], settings: Settings) -> list[Source]:
    """Return a cleaned source for each file. Raises InputError with the name of the file at fault."""
    sources, mapped, names = [], set(), []
    for path in paths:
        try:
            sheet, read = _recognised(path, settings)
            source = read(sheet)
            source.name = str(path)
            source.tracks = {
                name: _cleaned(name, track, source, settings) for name, track in source.tracks.items()
            }
            if not source.tracks:
                raise InputError("the columns to take have no values. Export a period that has some")
        except InputError as error:
            raise (error if str(error).startswith(f"{path}: ") else InputError(f"{path}: {error}.")) from None
        sources.append(source)
        mapped |= sheet.mapped
        names += sheet.names
    if lost := [term.name for term in settings.terms if term.name not in mapped]:
        raise InputError(f"--column: no file has {shown(lost[0])}. Use one of {quoted(names)}.")
    return sources


def _recognised(path: Path, settings: Settings) -> tuple[Sheet, Callable[[Sheet], Source]]:
    notes: list[str] = []
    blocks = csv_blocks(path, settings.sheet, notes)
    first = next(blocks, "")
    names, read = next(
        (
            (names, read)
            for mark, names, read in _SYSTEMS
            if re.search(mark, first[:_HEAD_CHARS], re.IGNORECASE)
        ),
        (_ANY_NAMES, read_any),
    )
    return Sheet(first, blocks, names, settings, notes), read


def _cleaned(column: str, track: Track, source: Source, settings: Settings) -> Track:
    values, grid = track.values.copy(), track.grid

    def remove(rows: Flags, noun: str, advice: str = "") -> None:
        if rows.any():
            first = time_text(grid.start_s + int(rows.argmax()) * grid.step_s, source.zone or 0)
            where = f"{'first ' * int(rows.sum() > 1)}{values[rows.argmax()]:.6g} at {first}"
            source.notes.append(f"Removed {counted(int(rows.sum()), noun)} from {column} ({where}).{advice}")
            values[rows] = np.nan

    if np.isnan(values).all():
        raise InputError(f"the columns that make {column} never have values at the same time. Map fewer")
    high, low = cleaning.impossible(column, values)
    remove(high, "impossibly high value")
    net = " A meter that runs backwards shows the load less the solar: add that with --column."
    remove(low, "impossibly low value", net if column == "load_kw" and low.mean() > 0.01 else "")
    if not (source.modelled or column in source.counted or settings.keep_spikes):
        remove(cleaning.spikes(column, values, grid.step_s), "spike", " --keep-spikes keeps such values.")
    lowest = range_of(column).lowest
    if slight := int((values < lowest - 1e-6).sum()):
        source.notes.append(f"Raised {counted(slight, 'small negative value')} of {column} to 0.")
    return track.with_values(np.maximum(values, lowest))
