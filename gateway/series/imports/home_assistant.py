"""Home Assistant history downloads: a row for each change of an entity's state, with no unit."""

import re
from array import array
from collections import defaultdict
from dataclasses import replace

import numpy as np

from gateway.common.arrays import Floats
from gateway.common.errors import InputError
from gateway.series.headers import quoted
from gateway.series.imports import clocks
from gateway.series.imports.counters import looks_cumulative
from gateway.series.imports.gridding import Readings, add_tracks, reading_tracks
from gateway.series.imports.mapping import Term
from gateway.series.imports.sheet import Sheet
from gateway.series.imports.track import Source
from gateway.series.imports.units import find_unit, kind_of, split_unit
from gateway.series.numbers import NumberColumn
from gateway.series.table import Picks, time_in
from gateway.series.times import StampColumn
from gateway.series.wording import shown

COLUMNS = ("entity_id", "state", "last_changed")

_NOT_POWER = re.compile(
    r"_(volt|current(?!_(power|consum|load|electr))|amp|humid|soc_|gas|water(?!_heat)|price|cost|freq|pressure"
    r"|factor|reactive|apparent|k?var?h?_|temp|irradia|radiation|illumin|percent|signal|cpu|processor|m3_)"
)
_NOT_LOAD = re.compile(
    rf"{_NOT_POWER.pattern}|_(batter|export|return|to_grid|sold|feed_out|einspeis|terug|forecast|estimat|wind"
    r"|system_monitor|generator|limit|setpoint|rated|nominal|max)"
)
_MEASURE = re.compile(r"_(total|active|power|energy|k?wh?)(?=_)")
_SOLAR = re.compile(r"_(solar|pv\d*_|photovolt|produc|yield|generat)")
_ELECTRIC = re.compile(
    r"power|energ|electri|consum|_load|usage|demand|_k?wh?_|watt|meter|strom|leistung|verbr[au]|puissance"
    r"|potencia|potenza|vermogen"
)
_GRID = re.compile("_(grid|import|net_|feed_in)")
_ENERGY = re.compile("energ|_[km]?wh_")
_OUTDOOR = re.compile("(outdoor|outside|aussen|exterieur|exterior|buiten).*temp|temp.*(outdoor|outside)")
_PART = re.compile(r"(?<=_)(tarif+_?\w|t\d|l[123]|phase_?\w|(off_?)?peak)(?=_)")
_LEAST_W = 60  # a sensor that stays below this may well be in kW
_MOST_KW = 60  # a counter that gains more than this an hour may well be in Wh
_HOTTEST_C = 50


def read_home_assistant(sheet: Sheet) -> Source:
    """Read a history download. Entities that the user has not mapped are chosen by their names."""
    settings = sheet.settings
    entities = _entities(sheet)
    source = Source("Home Assistant", 0, notes=sheet.notes)  # UTC, whatever a spreadsheet made of the Z
    terms = [replace(t, name=name) for t in settings.terms for name in entities if _is_called(name, t.name)]
    sheet.mapped = {t.name for t in settings.terms if any(_is_called(name, t.name) for name in entities)}
    sheet.names = list(entities)
    guessed = [] if terms else _by_name([name for name, entity in entities.items() if entity.has_states])
    if not (terms or guessed):
        raise InputError(
            f"it does not say what is measured by {quoted(list(entities))}. Say what to take, as in "
            '--column "load_kw=ENTITY:W" or --column "load_kw=ENTITY:kWh"'
        )
    for term in guessed:
        source.notes.append(
            f"The file does not say what {shown(term.name)} measures: by its name it is {term.target}. "
            + "That is wrong if its feed-in is export. " * ("feed_in" in term.name)
            + "--column overrules this."
        )
    chosen = terms + guessed
    if unused := [name for name in entities if all(name != term.name for term in chosen)]:
        source.notes.append(f"Left out {quoted(unused)}.")
    numbers = sheet.numbers({term.name: entities[term.name].states for term in chosen})
    readings = []
    for term in chosen:
        entity, values = entities[term.name], numbers[term.name]
        placed = clocks.in_utc(entity.times.stamps(settings.date_order), source.zone, [values])
        found = Readings(term, placed.times_s, np.array(entity.lines), values).take(placed.exists)
        if np.isnan(found.values).all():
            raise InputError(f"{shown(term.name)} has no state that is a number. Choose another entity")
        readings.append(replace(found, term=_with_unit(found.in_order(), source.notes)))
    source.rows = sum(len(entity.lines) for entity in entities.values())
    add_tracks(source, reading_tracks(readings, source, settings))
    return source


class _Entity:
    def __init__(self, states: NumberColumn) -> None:
        self.states, self.times, self.lines = states, StampColumn(), array("i")

    @property
    def has_states(self) -> bool:
        return not np.isnan(self.states.lenient_values(".")).all()


def _entities(sheet: Sheet) -> dict[str, _Entity]:
    name_at, state_at, time_at = map(sheet.place_of, COLUMNS)
    entities: dict[str, _Entity] = defaultdict(lambda: _Entity(sheet.number_column()))
    for table in sheet.tables(Picks(time_in([time_at]), {"state": state_at}, {"name": name_at})):
        rows_of = defaultdict(list)
        for row, name in enumerate(table.optional["name"]):
            rows_of[name].append(row)
        for name, rows in rows_of.items():
            entity, part = entities[name.strip()], table.take(rows)
            entity.times.add(part.times, part.place)
            entity.states.add(part.cells["state"], part.lines)
            entity.lines.extend(part.lines)
    return dict(entities)


def _is_called(entity: str, name: str) -> bool:
    return name.lower() in (entity.lower(), entity.lower().partition(".")[2])


def _words(entity: str) -> str:
    return f"_{entity.lower().partition('.')[2] or entity.lower()}_"


def _by_name(entities: list[str]) -> list[Term]:
    found = defaultdict(list)
    for entity in entities:
        words = _words(entity)
        if "." in entity and not entity.lower().startswith("sensor."):
            continue
        if _OUTDOOR.search(words):
            found["temp_c"].append(entity)
        elif not _NOT_LOAD.search(words) and (_ELECTRIC.search(words) or _SOLAR.search(words)):
            found["pv_kw" if _SOLAR.search(words) else "load_kw"].append(entity)
    for target, names in found.items():
        # Of one device's power and its energy, the counter misses nothing between readings.
        counters = [name for name in names if _ENERGY.search(_words(name))]
        if len(counters) == 1 and len({_MEASURE.sub("", _words(name)) for name in names}) == 1:
            names[:] = counters
        # Tariffs and phases of one meter add up; anything else may count the same energy twice.
        if len({_PART.sub("", _words(name)) for name in names}) > 1:
            raise InputError(
                f'{quoted(names)} could each be {target}. Choose with --column "{target}=ENTITY"; '
                "give it twice to add two up"
            )
    grid = [name for name in found.get("load_kw", ()) if _GRID.search(_words(name))]
    if grid and any(_SOLAR.search(_words(entity)) for entity in entities):
        raise InputError(
            f"{shown(grid[0])} is what the grid gave, which beside solar is not the load. Give --column "
            '"load_kw=ENTITY" for each source, and "load_kw=-ENTITY" for what was exported'
        )
    return [Term(target, name) for target, names in found.items() for name in names]


def _with_unit(readings: Readings, notes: list[str]) -> Term:
    term, name = readings.term, shown(readings.term.name)
    named = split_unit(term.name)[1]
    unit = term.unit or (None if term.name.endswith(("_c", "_f", "_k")) else named)  # as in phase_c
    if unit is None and (usual := _usual_unit(readings)):
        unit = find_unit(usual)
        notes.append(f"The file gives no unit: {name} was taken as {usual}. --column overrules this.")
    is_counter = bool(_ENERGY.search(_words(term.name)) and looks_cumulative(readings.values))
    if is_counter and kind_of(term.target) == "power" and not (unit and unit.is_amount):
        raise InputError(
            f"{name} is a counter, and needs a unit of energy. Add Wh, kWh or MWh, as in "
            f"--column {shown(f'{term.target}={term.name}:Wh')}"
        )
    term = term.with_unit(unit)
    if not term.known_unit.is_amount:
        return term
    if term.energy == "interval" or (not term.energy and looks_cumulative(readings.values) is False):
        raise InputError(
            f"{name} does not count up, as an energy sensor does. Use the meter's total or a power "
            "sensor, or add :counter"
        )
    return replace(term, energy="counter")


def _usual_unit(readings: Readings) -> str | None:
    """Return Home Assistant's usual unit if the values would be implausible in any other, or else None."""
    term, values = readings.term, readings.values[~np.isnan(readings.values)]
    if term.target == "temp_c":
        return "C" if np.quantile(values, 0.98) <= _HOTTEST_C and np.median(values) < 32 else None
    if kind_of(term.target) not in ("power", "yield") or _NOT_POWER.search(_words(term.name)):
        return None
    cumulative = looks_cumulative(values)
    says_energy = term.energy or _ENERGY.search(_words(term.name))
    if cumulative or (says_energy and (cumulative is None or "power" not in term.name)):
        return "kWh" if _usual_gain(readings) <= _MOST_KW else None
    is_clear = cumulative is False or "power" in term.name
    return "W" if is_clear and np.quantile(np.abs(values), 0.9) >= _LEAST_W else None


def _usual_gain(readings: Readings) -> float:
    known = readings.take(~np.isnan(readings.values))
    per_hour: Floats = np.diff(known.values) * 3600 / np.diff(known.times_s)
    return float(np.median(per_hour[per_hour > 0])) if (per_hour > 0).any() else 0.0
