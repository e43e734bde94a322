"""The quantities that an import knows, and the units in which files give them."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from gateway.series.headers import key

Kind = Literal["power", "yield", "light", "temperature", "speed"]

# Any other column is a load.
KINDS: dict[str, Kind] = {
    "load_kw": "power",
    "pv_kw_per_kwp": "yield",
    "pv_kw": "power",
    "wind_kw": "power",
    "wind_m_s": "speed",
    "ghi_w_m2": "light",
    "dni_w_m2": "light",
    "dhi_w_m2": "light",
    "poa_w_m2": "light",
    "temp_c": "temperature",
}
EXAMPLES: dict[Kind, str] = {
    "power": "W, kW, Wh or kWh",
    "yield": "kW/kWp or W/kWp",
    "light": "W/m2, Wh/m2, kWh/m2 or MJ/m2",
    "temperature": "C, F or K",
    "speed": "m/s, km/h, mph or knots",
}


@dataclass(frozen=True)
class Unit:
    """A unit in a file. A value in the series' own unit is (value - zero) * factor."""

    name: str
    kind: Kind
    factor: float = 1.0
    is_amount: bool = False  # so much per row, such as kWh, rather than a rate
    zero: float = 0.0


_UNITS = {
    spelling: unit
    for unit, others in (
        (Unit("W", "power", 0.001), "watt watts"),
        (Unit("kW", "power"), "kwatt kwatts kilowatt kilowatts"),
        (Unit("MW", "power", 1000), ""),
        (Unit("Wh", "power", 0.001, True), "whs"),
        (Unit("kWh", "power", 1, True), "kwhs kwhr"),
        (Unit("MWh", "power", 1000, True), ""),
        (Unit("kW/kWp", "yield"), "wwp"),
        (Unit("W/kWp", "yield", 0.001), ""),
        (Unit("kWh/kWp", "yield", 1, True), ""),
        (Unit("W/m2", "light"), ""),
        (Unit("kW/m2", "light", 1000), ""),
        (Unit("Wh/m2", "light", 1, True), "whrm2"),
        (Unit("kWh/m2", "light", 1000, True), "kwhrm2"),
        (Unit("J/m2", "light", 1 / 3600, True), ""),
        (Unit("J/cm2", "light", 1e4 / 3600, True), ""),
        (Unit("kJ/m2", "light", 1e3 / 3600, True), ""),
        (Unit("MJ/m2", "light", 1e6 / 3600, True), ""),
        # These name their period, so they are rates whatever the step.
        (Unit("Wh/m2/h", "light"), "whm2hr"),
        (Unit("kWh/m2/h", "light", 1000), "kwhrm2hr kwhm2hr"),
        (Unit("MJ/m2/h", "light", 1e6 / 3600), "mjhr mjm2hr mjm2hour"),
        (Unit("Wh/m2/day", "light", 1 / 24), ""),
        (Unit("kWh/m2/day", "light", 1000 / 24), "kwhrm2day"),
        (Unit("MJ/m2/day", "light", 1e6 / 86_400), ""),
        (Unit("C", "temperature"), "degc oc celsius degreecelsius degreescelsius"),
        (Unit("F", "temperature", 5 / 9, zero=32), "degf fahrenheit"),
        (Unit("K", "temperature", zero=273.15), "kelvin"),
        (Unit("m/s", "speed"), "mps"),
        (Unit("km/h", "speed", 1 / 3.6), "kph"),
        (Unit("mph", "speed", 0.44704), ""),
        (Unit("knots", "speed", 1852 / 3600), "kn kt kts"),
    )
    for spelling in (key(unit.name), *others.split())
}
_OWN_UNITS: dict[Kind, str] = {
    "power": "kw",
    "yield": "kwkwp",
    "light": "wm2",
    "temperature": "c",
    "speed": "ms",
}
_FOREIGN = re.compile(r"k?v|volts?|a|amps?|ah|hz|%|[km]?varh?|hpa|mbar", re.IGNORECASE)
_WORD = re.compile(r"[^\W_]+")


def kind_of(column: str) -> Kind:
    """Return the kind of quantity that a series column holds. An unknown column is a load's power."""
    return KINDS.get(column, "power")


def own_unit(column: str) -> Unit:
    """Return the unit that a series column is in."""
    return _UNITS[_OWN_UNITS[kind_of(column)]]


def find_unit(text: str) -> Unit | None:
    """Return the unit that the text spells, or None. Case matters only between mW and MW."""
    unit = _UNITS.get(key(text))
    if unit and unit.name.startswith("MW") and "mW" in text:
        return replace(unit, name=f"m{unit.name[1:]}", factor=1e-6)
    return unit


def bracketed(name: str) -> tuple[str, str]:
    """Split a name such as "Voltage (V)" into its stem and the text in its final brackets."""
    found = re.fullmatch(r"(.*)[(\[](.*)[)\]]", name[:200])
    return (found[1], found[2]) if found else (name, "")


def is_other_quantity(written: str, kind: Kind) -> bool:
    """Whether a unit, as a file writes it, is known to measure something else."""
    unit = find_unit(written)
    return unit.kind != kind if unit else bool(_FOREIGN.fullmatch(written.strip(" ()[]")))


def foreign_ending(name: str) -> str:
    """Return the non-series unit that ends a name such as voltage_v, or "". A final A is taken as a phase."""
    *stem, last = _WORD.findall(name[:200]) or [""]
    return last if stem and last.lower() != "a" and _FOREIGN.fullmatch(last) else ""


def split_unit(name: str) -> tuple[str, Unit | None]:
    """Split a name such as "Load (W)" or "ghi_w_m2" into the key of its stem and its unit, if any."""
    words = _WORD.findall(name[:200])
    for count in range(len(words)):
        if unit := find_unit("".join(words[count:])):
            return key("".join(words[:count])), unit
    return key(name), None
