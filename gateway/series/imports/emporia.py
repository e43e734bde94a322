"""Emporia Vue exports: a column for each phase of the mains, and for each circuit."""

import re
from dataclasses import replace

import numpy as np

from gateway.common.arrays import Floats
from gateway.common.errors import InputError
from gateway.series.dates import DAY_S
from gateway.series.headers import key, quoted
from gateway.series.imports import clocks
from gateway.series.imports.mapping import Term, overridden
from gateway.series.imports.sheet import Cells, Sheet
from gateway.series.imports.tabular import fill_source
from gateway.series.imports.track import Source
from gateway.series.imports.units import bracketed, split_unit
from gateway.series.times import DateOrderError, Stamps
from gateway.series.wording import shown

_AS_EXPORTED = re.compile(r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d")


def read_emporia(sheet: Sheet) -> Source:
    """Read an Emporia export, with the mains as the load and any solar circuits as PV."""
    time_at = next((index for index, name in enumerate(sheet.header) if "bucket" in name.lower()), 0)
    names = [name for index, name in enumerate(sheet.header) if name and index != time_at]
    mains, solar = _mains(names), [name for name in names if "solargeneration" in key(name)]
    asked = [sheet.stated(term) for term in sheet.asked_terms()]
    usual = overridden([*(Term("load_kw", n) for n in mains), *(Term("pv_kw", n) for n in solar)], asked)
    usual = [_in_its_unit(term) for term in usual[len(asked) :]]
    if not usual and not asked:
        raise InputError(f'it has no mains among {quoted(names)}. Say what to take: --column "load_kw=NAME"')
    zone = clocks.declared_zone(sheet.header[time_at], sheet.settings.zone)
    source = Source("Emporia", zone, notes=sheet.notes)
    cells = sheet.read(lambda row: row[time_at], {term.name for term in (*asked, *usual)})
    terms = [
        replace(term, energy="interval") if term.known_unit.is_amount else term
        for term in (*asked, *_with_solar(usual, cells.numbers, source.notes))
    ]
    fill_source(source, sheet, cells, _stamps(sheet, cells, time_at), terms)
    return source


def _mains(names: list[str]) -> list[str]:
    """Return the first column of each phase of the mains. A later circuit may be called Mains too."""
    stems = {name: split_unit(name)[0] if name[-1] != ")" else key(bracketed(name)[0]) for name in names}
    phases = [next((name for name in names if stems[name].endswith(f"mains{p}")), "") for p in "abc"]
    if any(phases):
        return list(filter(None, phases))
    # A plug, or a reader of the utility's meter, has one column.
    is_whole = len(names) == 1 or any(stems[name].endswith(("main", "mains")) for name in names[:1])
    return [name for name in names[:1] if is_whole and "solar" not in stems[name]]


def _in_its_unit(term: Term) -> Term:
    unit = split_unit(term.name)[1]
    if unit is None or unit.kind != "power":
        raise InputError(f"{shown(term.name)} is not in kWhs or kWatts. Export it again in one of those")
    return term.with_unit(unit)


def _with_solar(terms: list[Term], numbers: dict[str, Floats], notes: list[str]) -> list[Term]:
    """Return the terms with solar made positive, and added to the load if the mains are net of it."""
    terms = [
        replace(term, sign=-1) if term.target == "pv_kw" and np.nansum(numbers[term.name]) < 0 else term
        for term in terms
    ]
    solar = [term for term in terms if term.target == "pv_kw" and not np.isnan(numbers[term.name]).all()]
    mains = [np.nan_to_num(numbers[term.name]) for term in terms if term.target == "load_kw"]
    if not solar or not mains:
        return terms
    net, made = np.sum(mains, axis=0), np.nansum([term.sign * numbers[term.name] for term in solar], axis=0)
    if net.min() >= 0 and np.quantile(made, 0.9) > 2 * net.mean():
        notes.append(
            "The mains never run backwards under strong solar, so they were taken as the whole load."
        )
        return terms
    notes.append("Took the mains as net of solar. If they are not, map load_kw to the mains with --column.")
    return terms + [replace(term, target="load_kw") for term in solar]


def _stamps(sheet: Sheet, cells: Cells, time_at: int) -> Stamps:
    """Parse the times. Emporia writes the month first, but a spreadsheet may have put the day first."""
    try:
        return cells.times.stamps(sheet.settings.date_order)
    except DateOrderError:
        stamps = cells.times.stamps("mdy")
        days_apart = np.diff(np.unique(stamps.seconds // DAY_S))
        untouched = _AS_EXPORTED.fullmatch(sheet.top[0][time_at]) and sheet.separator == ","
        if not (days_apart.max() < 28 if len(days_apart) else untouched):
            raise
        sheet.notes.append("Read its dates month-first, as Emporia writes them.")
        return stamps
