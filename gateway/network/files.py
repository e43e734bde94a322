"""Turn the bus and branch files into a Feeder, or into one message that names the file, line and fix."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np

from gateway.common.arrays import Floats, Ints
from gateway.common.errors import InputError
from gateway.network.feeder import Branches, Buses, Complexes, Feeder
from gateway.network.sheet import Sheet
from gateway.network.texts import Read, Texts
from gateway.network.topology import Tree
from gateway.series.numbers import DecimalMark
from gateway.site.model import Site
from gateway.site.network import ZIP_ROUNDING, Network

MAX_FILE_MB = 2
MAX_BUSES, MAX_BRANCHES = 5000, 6000
_SWITCH_OHM = 1e-7j  # stands in for no impedance, so that a loop of switches still has one solution
_POWER, _RATING, _OHM, _PER_UNIT, _SHARE = (-1e7, 1e7), (1e-3, 1e7), (0, 1e5), (0.5, 1.5), (-20, 20)
_ZIP_COLUMNS = ("zip_z", "zip_i", "zip_p")
_BUS_NUMBERS: dict[str, tuple[float, float]] = {
    "p_kw": _POWER,
    "q_kvar": _POWER,
    "base_kv": (0.01, 150),
    "capacitor_kvar": _POWER,
    "min_voltage_pu": _PER_UNIT,
    "max_voltage_pu": _PER_UNIT,
    **dict.fromkeys(_ZIP_COLUMNS, _SHARE),
}
_BRANCH_NUMBERS: dict[str, tuple[float, float]] = {
    "r_ohm": _OHM,
    "x_ohm": (-1e5, 1e5),
    "length_km": (0, 1000),
    "r_ohm_per_km": _OHM,
    "x_ohm_per_km": _OHM,
    "r_pct": (0, 50),
    "x_pct": (0, 50),
    "max_a": _RATING,
    "rated_kva": _RATING,
    "tap_pu": _PER_UNIT,
    "no_load_kw": (0, 1e5),
    "no_load_kvar": (0, 1e5),
}
_BUS_COLUMNS = ("bus", "p_kw", "q_kvar", "base_kv", "is_slack")
_BRANCH_COLUMNS = (
    "branch",
    "from_bus",
    "to_bus",
    ("r_ohm", "r_ohm_per_km", "r_pct"),
    ("x_ohm", "x_ohm_per_km", "x_pct"),
)


def network_of(site: Site) -> Network:
    """Return the site's [network] table. Raises InputError if it has none."""
    if not site.network:
        raise InputError(f"{site.source}: it has no [network] table. Add one, with buses and branches.")
    return site.network


def read_feeder(site: Site, read: Read | None = None) -> Feeder:
    """Return the feeder from the site's bus and branch files.

    Raises InputError. Files that have not changed are not parsed again.
    """
    network, read = network_of(site), read or Texts(site)
    buses, branches = site.folder / network.buses, site.folder / network.branches
    return _feeder(network, buses, read(buses, MAX_FILE_MB), branches, read(branches, MAX_FILE_MB))


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name on an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None


@lru_cache(maxsize=1)
def _feeder(network: Network, bus_path: Path, bus_text: str, branch_path: Path, branch_text: str) -> Feeder:
    marks: dict[str | None, DecimalMark] = {"point": ".", "comma": ","}
    with naming(bus_path):
        sheet = Sheet(bus_text, _BUS_COLUMNS, list(_BUS_NUMBERS), marks.get(network.decimal))
        buses, notes = _buses(sheet, network), [f"{bus_path}: {note}" for note in sheet.notes]
    with naming(branch_path):
        optional = [*_BRANCH_NUMBERS, "is_tie", "is_switch"]
        sheet = Sheet(branch_text, _BRANCH_COLUMNS, optional, marks.get(network.decimal))
        notes += [f"{branch_path}: {note}" for note in sheet.notes]
        feeder = Feeder(buses, _branches(sheet, buses), tuple(notes))
        if not sheet.has("is_tie"):
            _check_radial(feeder, sheet)
    return feeder


def _check_radial(feeder: Feeder, sheet: Sheet) -> None:
    """Refuse a loop in a file with no is_tie column.

    Ties that are marked under another name would otherwise be taken as closed.
    """
    tree = Tree(feeder, feeder.branches.closed)
    if tree.chords and not tree.unfed:
        fix = "Add that column, with 1 for each branch that is open and 0 for the others"
        sheet.fail(tree.chords[0], "branch", f"is part of a loop, and there is no column is_tie. {fix}")


def _or(values: Floats, default: float) -> Floats:
    return np.where(np.isnan(values), default, values)


def _buses(sheet: Sheet, network: Network) -> Buses:
    if len(sheet) > MAX_BUSES:
        raise InputError(f"it has {len(sheet):,} buses; the limit is {MAX_BUSES:,}")
    names, slack, cells = sheet.unique_names("bus"), sheet.flags("is_slack"), sheet.numbers(_BUS_NUMBERS)
    sheet.refuse(np.isnan(cells["base_kv"]), "base_kv", "is empty. Give the line voltage in kV, such as 0.4")
    if not slack.any():
        raise InputError("no bus has is_slack = 1. Mark the bus of the source that holds the voltage")
    shares = np.array([cells[column] for column in _ZIP_COLUMNS])
    shares = np.where(np.isnan(shares).all(axis=0), np.array(network.zip)[:, None], _or(shares, 0))
    sheet.refuse(np.abs(shares.sum(axis=0) - 1) > ZIP_ROUNDING, "zip_z", "must sum to 1 with zip_i and zip_p")
    low = _or(cells["min_voltage_pu"], network.lowest_pu)
    high = _or(cells["max_voltage_pu"], network.max_voltage_pu)
    sheet.refuse(
        low + 2 * network.margin_pu >= high, "bus", "has no band between its voltage limits. Widen it"
    )
    return Buses(
        names,
        cells["base_kv"],
        slack,
        _or(cells["p_kw"], 0) + 1j * _or(cells["q_kvar"], 0),
        shares / shares.sum(axis=0),
        1j * _or(cells["capacitor_kvar"], 0),
        low,
        high,
        ~np.isnan(cells["min_voltage_pu"]) | (network.min_voltage_pu is not None),
    )


def _branches(sheet: Sheet, buses: Buses) -> Branches:
    if len(sheet) > MAX_BRANCHES:
        raise InputError(f"it has {len(sheet):,} branches; the limit is {MAX_BRANCHES:,}")
    names, cells = sheet.unique_names("branch"), sheet.numbers(_BRANCH_NUMBERS)
    start, end = _ends(sheet, "from_bus", buses), _ends(sheet, "to_bus", buses)
    sheet.refuse(start == end, "to_bus", "is the same as from_bus. Correct one")
    kv = buses.base_kv[end]
    sheet.refuse(
        ~np.isclose(buses.base_kv[start], kv) & np.isnan(cells["rated_kva"]),
        "branch",
        "joins buses of different base_kv. Correct them, or give the transformer's rated_kva",
    )
    return Branches(
        names,
        start,
        end,
        _ohms(sheet, cells, kv) / (1000 * kv**2),
        _or(cells["tap_pu"], 1),
        _or(cells["no_load_kw"], 0) - 1j * _or(cells["no_load_kvar"], 0),
        _or(np.fmin(cells["max_a"] * np.sqrt(3) * kv, cells["rated_kva"]), np.inf),
        ~sheet.flags("is_tie"),
        sheet.flags("is_switch", absent=True) | sheet.flags("is_tie"),
    )


def _ends(sheet: Sheet, column: str, buses: Buses) -> Ints:
    numbers = np.array([buses.numbers.get(name.casefold(), -1) for name in sheet.names(column)])
    sheet.refuse(numbers < 0, column, "is not in the bus file. Add that bus, or correct the name")
    return numbers


def _ohms(sheet: Sheet, cells: dict[str, Floats], kv: Floats) -> Complexes:
    """Return each branch's impedance per phase in ohms, referred to its end."""
    ways = np.array(
        [
            cells["r_ohm"] + 1j * cells["x_ohm"],
            (cells["r_ohm_per_km"] + 1j * cells["x_ohm_per_km"]) * cells["length_km"],
            (cells["r_pct"] + 1j * cells["x_pct"]) * (10 * kv**2 / cells["rated_kva"]),
        ]
    )
    given = (~np.isnan(ways)).sum(axis=0)
    options = "r_ohm and x_ohm; or r_ohm_per_km, x_ohm_per_km and length_km; or r_pct, x_pct and rated_kva"
    sheet.refuse(given == 0, "branch", f"has no whole impedance. Give {options}")
    ohms = np.nansum(ways, axis=0) / given
    differ = (np.abs(ways - ohms) > 0.01 * np.abs(ohms)).any(axis=0)
    sheet.refuse(differ, "branch", f"has two impedances that differ. Give only {options}")
    return np.where(ohms == 0, _SWITCH_OHM, ohms)
