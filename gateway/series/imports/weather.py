"""Readers for the downloads of the weather services NSRDB, PVGIS and NASA POWER."""

import calendar
import csv
import re
from dataclasses import replace

import numpy as np

from gateway.common.errors import InputError
from gateway.series.dates import tidy
from gateway.series.headers import key
from gateway.series.imports.gridding import HOUR_S
from gateway.series.imports.mapping import Term
from gateway.series.imports.sheet import Cells, Sheet
from gateway.series.imports.tabular import chosen_terms, fill_source
from gateway.series.imports.track import Source
from gateway.series.imports.typical import is_typical, on_year, year_of
from gateway.series.imports.units import Unit, find_unit, own_unit
from gateway.series.sun import Plane
from gateway.series.times import Stamps
from gateway.series.wording import shown

NSRDB_COLUMNS = {
    "GHI": "ghi_w_m2",
    "DNI": "dni_w_m2",
    "DHI": "dhi_w_m2",
    "Temperature": "temp_c",
    "Wind Speed": "wind_m_s",
}
PVGIS_COLUMNS = {
    "G(h)": "ghi_w_m2",
    "Gb(n)": "dni_w_m2",
    "Gd(h)": "dhi_w_m2",
    "G(i)": "poa_w_m2",
    "T2m": "temp_c",
    "WS10m": "wind_m_s",
}
NASA_COLUMNS = {
    "ALLSKY_SFC_SW_DWN": "ghi_w_m2",
    "ALLSKY_SFC_SW_DNI": "dni_w_m2",
    "ALLSKY_SFC_SW_DIFF": "dhi_w_m2",
    "T2M": "temp_c",
}
_NASA_WIND_HEIGHTS_M = {"WS10M": 10, "WS50M": 50, "WS2M": 2}  # best first
_PVGIS_COMPONENTS = ("Gb(i)", "Gd(i)", "Gr(i)")
_NUMBER = r"([-+]?\d+(?:[.,]\d+)?)"


def read_nsrdb(sheet: Sheet) -> Source:
    """Read an NSRDB download, with the position and time zone from the lines above its header."""
    rows = [
        cells for cells in csv.reader(sheet.preamble, delimiter=sheet.separator) if "".join(cells).strip()
    ]
    top = next((index for index, cells in enumerate(rows) if "latitude" in map(key, cells)), len(rows))
    names, values = rows[top : top + 2] if top + 1 < len(rows) else ([""], [""])
    facts = {key(name): value.strip() for name, value in zip(names, values, strict=False)}
    latitude, longitude, hours = (
        _required(name, _number(f"^{_NUMBER}$", facts.get(key(name), "")))
        for name in ("Latitude", "Longitude", "Time Zone")
    )
    source = _source("NSRDB", sheet, latitude, longitude, round(hours * HOUR_S))
    source.wind_height_m = 2
    usual = []
    for name, target in NSRDB_COLUMNS.items():
        stated = facts.get(key(f"{name} Units")) or facts.get(key(name))
        if (index := sheet.find(name)) is not None:
            usual.append(Term(target, name, _unit(name, target, sheet.units.get(index) or stated)))
    _fill(source, sheet, chosen_terms(sheet, usual))
    return source


def read_pvgis(sheet: Sheet) -> Source:
    """Read a PVGIS hourly series or typical year, with its position and plane. Its times are UTC."""

    # A spreadsheet may have split a line at its tab or its colon, or put quotes around it.
    def fact(label: str) -> float | None:
        return _number(rf'{label}[\s:;,|"]*{_NUMBER}', "\n".join(sheet.preamble))

    latitude, longitude = (_required(name, fact(rf"{name} \(.*?\)")) for name in ("Latitude", "Longitude"))
    source = _source("PVGIS", sheet, latitude, longitude, 0)
    source.wind_height_m = 10
    slope, azimuth = fact("slope:"), fact("azimuth:")
    tracks_sun = re.search("axis|tracking", " ".join(sheet.preamble), re.IGNORECASE)
    if slope is not None and azimuth is not None and not tracks_sun:
        source.plane = Plane(slope, (azimuth + 180) % 360)  # it counts from south
    usual = [Term(target, name, own_unit(target)) for name, target in PVGIS_COLUMNS.items()]
    if sheet.find("G(i)") is None and all(sheet.find(name) is not None for name in _PVGIS_COMPONENTS):
        usual += [Term("poa_w_m2", name, own_unit("poa_w_m2")) for name in _PVGIS_COMPONENTS]
    if sheet.find("P") is not None:
        if not (peak_kw := fact(r"\(kwp\)")):
            raise _lacks("the system's nominal power")
        usual.append(Term("pv_kw_per_kwp", "P", Unit(f"W from {peak_kw:g} kWp", "yield", 0.001 / peak_kw)))
    source.typical = sheet.find("G(h)") is not None
    _fill(source, sheet, chosen_terms(sheet, usual))
    if (offset_h := fact(r"time offset \(h\)")) is not None:
        source.sun_shift_s = round((offset_h - 0.5) * HOUR_S)
    if source.plane and source.plane.tilt_deg == 0 and "poa_w_m2" in source.tracks:
        source.tracks["ghi_w_m2"] = source.tracks.pop("poa_w_m2")
        source.notes.append("Its plane is level, so poa_w_m2 is ghi_w_m2.")
    return source


def read_nasa_power(sheet: Sheet) -> Source:
    """Read a NASA POWER download of hourly or daily rows for a single point."""
    text = "\n".join(sheet.preamble)
    if re.search("regional", text, re.IGNORECASE) or sheet.find("PARAMETER") is not None:
        raise InputError("it is a regional or monthly download. Get hourly or daily rows for a single point")
    latitude, longitude = (
        _required(name, _number(rf'{name}[\s:;,"]*{_NUMBER}', text)) for name in ("Latitude", "Longitude")
    )
    in_utc = bool(re.search(r"\bUTC\b", text, re.IGNORECASE))
    # Its local solar time, which is also its default, is that of the nearest meridian of 15 degrees.
    source = _source(
        "NASA POWER", sheet, latitude, longitude, 0 if in_utc else round(longitude / 15) * HOUR_S
    )
    if not in_utc:
        source.notes.append(f"Took its times as local solar time, UTC{round(longitude / 15):+}.")
    if (code := _number(rf"value for missing.*: *{_NUMBER}", text)) is not None:
        sheet.settings = replace(sheet.settings, missing=(*sheet.settings.missing, f"{code:g}"))
    columns = dict(NASA_COLUMNS)
    if wind := next((name for name in _NASA_WIND_HEIGHTS_M if sheet.find(name) is not None), None):
        columns[wind], source.wind_height_m = "wind_m_s", _NASA_WIND_HEIGHTS_M[wind]
    usual = []
    for name, target in columns.items():
        if sheet.find(name) is not None:
            stated = re.search(rf'^"?{name}\b.*\((.*)\)', text, re.IGNORECASE | re.MULTILINE)
            if not stated and own_unit(target).kind == "light":
                raise _lacks(f"the unit of {name}")
            usual.append(Term(target, name, _unit(name, target, stated[1] if stated else None)))
    _fill(source, sheet, chosen_terms(sheet, usual), instants=False)
    return source


def _source(system: str, sheet: Sheet, latitude: float, longitude: float, offset_s: int) -> Source:
    if abs(latitude) > 90 or abs(longitude) > 180 or abs(offset_s) > 14 * HOUR_S:
        raise _lacks("a possible position and time zone")
    return Source(system, offset_s, (latitude, longitude), modelled=True, notes=sheet.notes)


def _fill(source: Source, sheet: Sheet, terms: list[Term], *, instants: bool = True) -> None:
    terms = [replace(term, energy="interval") if term.known_unit.is_amount else term for term in terms]
    cells = sheet.read(sheet.time()[0], {term.name for term in terms})
    clock_s = cells.times.stamps(sheet.settings.date_order).seconds
    if source.typical or is_typical(clock_s):
        source.typical, year = True, year_of(int(clock_s[0]))
        clock_s, kept = on_year(clock_s, year - calendar.isleap(year))
        numbers = {name: values[kept] for name, values in cells.numbers.items()}
        clock_s, cells = clock_s[kept], Cells(cells.times, cells.lines[kept], numbers)
    if instants and len(clock_s) > 1:
        # A row is for an instant, such as ten past or half past, and stands for the step that holds it.
        step_s = max(60, min(HOUR_S, int(np.median(np.abs(np.diff(clock_s))))))
        late_s = int(np.median(clock_s % step_s))
        clock_s, source.sun_shift_s = clock_s - late_s, late_s - step_s // 2
        if late_s:
            source.notes.append(f"Moved its times back by {late_s // 60} min, to the start of each step.")
    fill_source(source, sheet, cells, Stamps(clock_s, np.ones(len(clock_s), dtype=bool)), terms)


def _number(pattern: str, text: str) -> float | None:
    found = re.search(pattern, "\n".join(map(tidy, text.split("\n"))), re.IGNORECASE)
    return float(found[1].replace(",", ".")) if found else None


def _required(name: str, value: float | None) -> float:
    if value is None:
        raise _lacks(f"its {name.lower()}")
    return value


def _lacks(what: str) -> InputError:
    return InputError(f"the lines above its header do not give {what}. Import the file as it was downloaded")


def _unit(name: str, target: str, stated: str | None) -> Unit:
    unit = find_unit(stated) if stated else own_unit(target)
    if unit is None or unit.kind != own_unit(target).kind:
        raise InputError(
            f"{name} is in {shown(stated or '')}, which mgw cannot convert. Download metric units"
        )
    return unit
