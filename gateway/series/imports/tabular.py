"""Reads files with a row per time and a column per quantity. The known systems' readers build on it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gateway.common.errors import InputError
from gateway.series.headers import quoted
from gateway.series.imports import clocks
from gateway.series.imports.counters import looks_cumulative, may_run_both_ways
from gateway.series.imports.gridding import Readings, add_tracks, interval_tracks, reading_tracks
from gateway.series.imports.mapping import Term, evident_terms, overridden
from gateway.series.imports.sheet import Cells, Sheet
from gateway.series.imports.track import Source
from gateway.series.imports.units import split_unit
from gateway.series.spacing import Rows
from gateway.series.times import Stamps
from gateway.series.wording import repair, shown

TABLE = "table"  # the `system` of a file in no known format


def read_any(sheet: Sheet) -> Source:
    """Read a table in no known format, from the user's terms and the columns whose names are clear."""
    settings = sheet.settings
    source = Source(TABLE, notes=sheet.notes)
    asked = sheet.asked_terms()
    taken = {sheet.place_of(term.name) for term in asked}
    others = {index: name for index, name in enumerate(sheet.header) if index not in taken}
    units = [sheet.units.get(index, "") for index in others]
    usual = evident_terms(list(others.values()), units, settings.load_columns)
    if not (terms := overridden(usual, [sheet.stated(term) for term in asked])):
        wanted = " or ".join(shown(term.name) for term in settings.terms) or "such as load_kw"
        other_script = not wanted.isascii() and not "".join(sheet.header).isascii()
        raise InputError(
            f"it is no export that mgw knows, and has no column {wanted}. Its columns are "
            f'{quoted(sheet.header)}. Say what to take, as in --column "load_kw=NAME:W"'
            + ". If those names look garbled, save the file as UTF-8"
            * other_script
        )
    time_of, time_name, says_end = sheet.time()
    taken = {sheet.place_of(term.name) for term in terms}
    if unused := [name for at, name in others.items() if at not in taken and split_unit(name)[1]]:
        source.notes.append(f"Left out {quoted(unused)}; --column takes such a column.")
    cells = sheet.read(time_of, {term.name for term in terms})
    stamps = cells.times.stamps(settings.date_order)
    if stamps.local.any():
        source.zone = clocks.declared_zone(time_name, settings.zone)
    ends = settings.stamps == "end" if settings.stamps else says_end or cells.times.counts_to_24
    fill_source(source, sheet, cells, stamps, terms, ends=ends)
    return source


def chosen_terms(sheet: Sheet, usual: Sequence[Term]) -> list[Term]:
    """Return a known system's usual terms for the columns in this file, or the user's in their place."""
    present = [term for term in usual if sheet.find(term.name) is not None]
    units = {sheet.place_of(term.name): term.unit for term in present}
    asked = [
        sheet.stated(replace(term, unit=term.unit or units.get(sheet.place_of(term.name))))
        for term in sheet.asked_terms()
    ]
    if not (terms := overridden(present, asked)):
        raise InputError(
            f"none of its columns {quoted(sheet.header)} is load, irradiance, air temperature or wind speed. "
            "Download those, or map one with --column"
        )
    return terms


def fill_source(
    source: Source, sheet: Sheet, cells: Cells, stamps: Stamps, terms: Sequence[Term], *, ends: bool = False
) -> None:
    """Convert the cells to tracks in UTC and add them to `source`. With `ends`, times mark interval ends."""
    source.rows = len(cells.lines)
    clocks.refuse_swapped_dates(stamps.seconds, cells.lines)
    placed = clocks.in_utc(stamps, source.zone, list(cells.numbers.values()), ends=ends)
    rows = Rows(placed.times_s, cells.lines, cells.numbers)
    if not placed.exists.all():
        how, line = "in the hour that the clocks skip", cells.lines[placed.exists.argmin()]
        source.notes.append(repair("Dropped", int((~placed.exists).sum()), "row", how, line))
        rows = rows.take(placed.exists)
    terms = [_with_energy(term, rows) for term in terms]
    parts = []
    if intervals := [term for term in terms if term.energy != "counter"]:
        if ends:
            source.notes.append("Took each time as the end of its interval.")
        own = Rows(rows.times_s, rows.lines, {term.name: rows.columns[term.name] for term in intervals})
        parts += interval_tracks(own, intervals, source, source.zone or 0, ends=ends)
    if counters := [term for term in terms if term.energy == "counter"]:
        readings = [Readings(term, rows.times_s, rows.lines, rows.columns[term.name]) for term in counters]
        parts += reading_tracks(readings, source, sheet.settings)
    add_tracks(source, parts)


def _with_energy(term: Term, rows: Rows) -> Term:
    if term.energy or not term.known_unit.is_amount:
        return term
    order = np.argsort(rows.times_s, kind="stable")
    values = rows.columns[term.name][order]
    if np.isnan(values).all():
        return replace(term, energy="interval")  # to be left out
    cumulative = looks_cumulative(values)
    if cumulative is None or (not cumulative and may_run_both_ways(rows.times_s[order], values)):
        raise InputError(
            f"{shown(term.name)} could be a counter or the energy of each row. Add :counter or :interval, "
            f"as in --column {shown(f'{term.target}={term.name}:{term.known_unit.name}:counter')}"
        )
    return replace(term, energy="counter" if cumulative else "interval")
