"""Where a site's assets sit on its feeder."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from gateway.common.arrays import Floats, Ints
from gateway.common.errors import InputError
from gateway.network.feeder import Complexes, Feeder
from gateway.network.files import naming, read_feeder
from gateway.network.process import Process
from gateway.network.process_file import read_process
from gateway.network.texts import Read, Texts
from gateway.network.topology import Tree, fed_tree
from gateway.series.wording import listed
from gateway.site.assets import Load
from gateway.site.decoding import shown
from gateway.site.model import Site

MAX_BRANCH_STEPS = 30_000  # bounds the planner's time and memory
MAX_CONES = 10_000


@dataclass(frozen=True)
class Outlets:
    """The buses at which one load draws."""

    buses: Ints
    kva_per_kw: Complexes  # the real parts sum to 1
    zip: Floats  # [share, bus]


@dataclass(frozen=True)
class Placement:
    """A site's feeder, with the bus of each source and the outlets of each load."""

    feeder: Feeder
    tree: Tree
    bus_of: Mapping[str, int]  # for each source and tie
    outlets: Mapping[str, Outlets]  # for each load
    processes: Mapping[str, Process]  # for each load that names one
    notes: tuple[str, ...]

    @cached_property
    def meter_bus(self) -> dict[str, int]:
        """Where each asset's own meter would be. A load that is spread over several buses has none."""
        single = {name: int(own.buses[0]) for name, own in self.outlets.items() if len(own.buses) == 1}
        return {**self.bus_of, **single}

    def metered_by_bus(self, by_asset: Mapping[str, float]) -> dict[str, float]:
        """The mean of the meters at each bus that has one."""
        found: dict[str, list[float]] = {}
        for asset, value in by_asset.items():
            if asset in self.meter_bus:
                found.setdefault(self.feeder.buses.names[self.meter_bus[asset]], []).append(value)
        return {bus: sum(own) / len(own) for bus, own in found.items()}


def place(site: Site, read: Read | None = None) -> Placement:
    """Return the site's assets placed on its feeder.

    Raises InputError. It reads each network file whose text the site does not hold already.
    """
    read = read or Texts(site)
    feeder = read_feeder(site, read)
    processes = {x.name: read_process(site.folder / x.process, read) for x in site.load if x.process}
    with naming(site.source):
        tree, slack = fed_tree(feeder, feeder.branches.closed), int(feeder.buses.slack.argmax())
        if site.asset_names:
            _check_plannable(site, feeder)
        named = {
            name: _number(feeder, name, asset.bus) for name, asset in site.connected.items() if asset.bus
        }
        outlets = {load.name: _outlets(feeder, load, named.get(load.name)) for load in site.load}
    bus_of = {name: named.get(name, slack) for name in site.connected if name not in outlets}
    return Placement(feeder, tree, bus_of, outlets, processes, _left_out(site, feeder, outlets))


def with_network_texts(site: Site) -> Site:
    """Return the site with its network files' texts, so that it need not read them again.

    Raises InputError for a fault in them.
    """
    texts = Texts(site)
    if site.network:
        place(site, texts)
    return replace(site, network_texts=tuple(texts.by_path.items()))


def _check_plannable(site: Site, feeder: Feeder) -> None:
    if feeder.buses.slack.sum() > 1:
        raise InputError(
            "a site with assets has one slack bus, and its bus file has more. Keep one is_slack = 1"
        )
    branches, cone = int(feeder.branches.closed.sum()), site.network and site.network.model == "cone"
    limit = (MAX_CONES if cone else MAX_BRANCH_STEPS) // max(branches, 1)
    if site.dispatch.steps > limit:
        raise InputError(
            f"[dispatch]: horizon_h and step_min give {site.dispatch.steps} steps; the limit for {branches} "
            f"branches is {limit}. Shorten horizon_h or lengthen step_min"
            + (', or set model = "auto"' if cone else "")
        )
    for load in site.load:
        if load.zip and load.process:
            raise InputError(f"[[load]] {shown(load.name)}: it has both zip and process. Remove one")


def _number(feeder: Feeder, asset: str, bus: str) -> int:
    if bus.casefold() not in feeder.buses.numbers:
        raise InputError(
            f"{shown(asset)}: bus = {shown(bus)} is not in the bus file, "
            f"which has {listed(feeder.buses.names)}"
        )
    return feeder.buses.numbers[bus.casefold()]


def _outlets(feeder: Feeder, load: Load, bus: int | None) -> Outlets:
    """A load that names no bus is spread as the bus file's loads are."""
    kva = np.where(feeder.buses.load_kva.real >= 0, feeder.buses.load_kva, 0)
    if bus is not None:
        buses, shares = np.array([bus]), np.array([kva[bus] / kva[bus].real if kva[bus].real else 1 + 0j])
    elif kva.real.any():
        buses = np.flatnonzero(kva)
        shares = kva[buses] / kva.real.sum()
    else:
        raise InputError(
            f"[[load]] {shown(load.name)}: it has no bus, and no bus has p_kw. Give one or the other"
        )
    if load.power_factor:
        shares = shares.real * (1 + 1j * np.tan(np.arccos(load.power_factor)))
    own = np.tile(np.array(load.zip)[:, None], len(buses)) if load.zip else feeder.buses.zip[:, buses]
    return Outlets(buses, shares, own)


def _left_out(site: Site, feeder: Feeder, outlets: Mapping[str, Outlets]) -> tuple[str, ...]:
    unplanned = feeder.buses.load_kva.real != 0
    for outlet in outlets.values():
        unplanned[outlet.buses] = False
    if not (site.asset_names and unplanned.any()):
        return ()
    names = listed([feeder.buses.names[bus] for bus in np.flatnonzero(unplanned)])
    return (
        f"Plans leave out the bus file's p_kw at bus {names}: no [[load]] draws there. "
        "A [[load]] with no bus is spread over every bus with p_kw above 0.",
    )
