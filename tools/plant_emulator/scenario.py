"""The scenario file: what goes wrong in a rehearsal, and when. docs/emulator.md describes it."""

import difflib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, get_args

from msgspec import Meta

from gateway.common.errors import InputError
from gateway.common.textfile import read_text
from gateway.site import values as v
from gateway.site.assets import GRID
from gateway.site.decoding import decode_tables
from gateway.site.model import Site
from gateway.site.tables import Table
from gateway.site.wiring import is_node, wire
from plant_emulator.wire.twin import WireFault

FORMAT = 1
WIRE_FAULTS: tuple[WireFault, ...] = get_args(WireFault)
GATEWAY_FAULTS = ("planner-crash", "planner-hang", "disk-full")
DYNAMIC_FAULTS = ("short-circuit", "inverter-trip", "node-dead")
TRANSIENT_FAULTS = ("gateway-dead", "island")
# What each kind can happen to.
_TARGETS = {
    **dict.fromkeys((*WIRE_FAULTS, "frozen", "spike", "counter-reset", "reversed"), ("device",)),
    **dict.fromkeys(("no-start", "hand-stop", "hand-start"), ("genset", "hydrogen")),
    "shutdown": ("hydrogen",),
    "low-cell": ("battery",),
    "derated": ("battery", "genset", "hydrogen", GRID),
    **dict.fromkeys(("load-step", "short-circuit"), ("load",)),
    "inverter-trip": ("battery",),
    "node-dead": ("device",),
    **dict.fromkeys((*GATEWAY_FAULTS, *TRANSIENT_FAULTS), ()),
}
_Kind = Annotated[str, Meta(description="the name of a fault, in quotes", extra={"parse": v.word})]


class Fault(Table, frozen=True, kw_only=True):
    kind: _Kind
    target: v.Name | None = None
    at_h: v.Amount = 0.0
    for_h: v.Hours | None = None
    at_s: v.Amount = 0.0
    for_s: v.Size | None = None
    limit_kw: v.Amount | None = None
    factor: v.Scale | None = None

    def __post_init__(self) -> None:
        if self.kind not in _TARGETS:
            nearest = difflib.get_close_matches(self.kind, _TARGETS, n=1)
            fix = f'The nearest is "{nearest[0]}"' if nearest else f"Use one of: {', '.join(_TARGETS)}"
            raise ValueError(f'kind = "{self.kind}" is unknown. {fix}')
        if (self.limit_kw is None) == (self.kind == "derated"):
            raise ValueError('limit_kw goes with kind = "derated", and only with it. Add or remove it')
        if (self.factor is None) == (self.kind == "load-step"):
            raise ValueError('factor goes with kind = "load-step", and only with it. Add or remove it')
        if self.target and not _TARGETS[self.kind]:
            raise ValueError(f'a "{self.kind}" fault has no target. Remove it')

    def span_s(self, start_s: int) -> tuple[float, float]:
        """Hours and seconds add up."""
        end_h = self.at_h + (self.for_h or (0 if self.for_s else math.inf))
        return start_s + 3600 * self.at_h + self.at_s, start_s + 3600 * end_h + self.at_s + (self.for_s or 0)


class Plant(Table, frozen=True, kw_only=True):
    start_delay_s: v.Pause = 0.0
    grid_frequency_hz: Annotated[float, v.wants("hertz from 45 to 65", ge=45, le=65)] | None = None
    grid_voltage_v: v.Size | None = None


@dataclass(frozen=True)
class Scenario:
    fault: tuple[Fault, ...] = ()
    plant: Plant = Plant()  # noqa: RUF009 (it is frozen)

    def active(self, elapsed_s: float) -> dict[str, dict[str, Fault]]:
        """By target, then kind."""
        found: dict[str, dict[str, Fault]] = {}
        for fault in self.fault:
            begin_s, end_s = fault.span_s(0)
            if fault.target and begin_s <= elapsed_s < end_s:
                found.setdefault(f"{_group(fault)}:{fault.target}", {})[fault.kind] = fault
        return found


def _group(fault: Fault) -> str:
    """A device and an asset may have the same name."""
    return "device" if "device" in _TARGETS[fault.kind] else "asset"


def load_scenario(
    path: Path, site: Site, stage: Literal["slow", "dynamic", "transient"] = "slow"
) -> Scenario:
    """Raises InputError, also for a fault that could not act on this stage."""
    text = read_text(path, 1)
    try:
        scenario = Scenario(**decode_tables(text, {"fault": tuple[Fault, ...], "plant": Plant}, FORMAT))
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    for number, fault in enumerate(scenario.fault, 1):
        if need := _unmet_need(fault, site, stage):
            raise InputError(f'{path}: [[fault]] number {number}: "{fault.kind}" {need}.')
        kinds = _TARGETS[fault.kind] if fault.target or fault.kind != "load-step" else ()
        names = [table.name for kind in kinds if kind != GRID for table in getattr(site, kind)]
        names += [GRID] if GRID in kinds and site.grid else []
        if kinds and fault.target not in names:
            fix = "Use one of: " + ", ".join(f'"{name}"' for name in names) if names else "The site has none"
            raise InputError(
                f"{path}: [[fault]] number {number}: target must name a {' or '.join(kinds)}. {fix}."
            )
    if stage == "slow" and (scenario.plant.grid_frequency_hz or scenario.plant.grid_voltage_v):
        raise InputError(f"{path}: [plant]: the grid's frequency and voltage need `mgw emulate --dynamic`.")
    return scenario


def _unmet_need(fault: Fault, site: Site, stage: str) -> str | None:
    wiring = wire(site)
    model = wiring.models.get(fault.target or "")
    on_node = _group(fault) == "device" and model is not None and is_node(model)
    begin_s, end_s = fault.span_s(0)
    if fault.at_s % 1 or (fault.for_s or 0) % 1 or (stage != "slow" and end_s - begin_s < 1):
        return "can begin and end only on a whole second. Write whole numbers for at_s and for_s"
    if fault.kind in TRANSIENT_FAULTS and stage != "transient":
        return "needs `mgw transient`. In a rehearsal, stop the gateway or use `mgw override` yourself"
    if fault.kind in GATEWAY_FAULTS and stage == "transient":
        return "needs `mgw emulate`"
    if fault.kind in DYNAMIC_FAULTS and stage == "slow":
        return "needs `mgw transient`, or `mgw emulate --dynamic`"
    if fault.kind == "island" and (GRID not in wiring.switches or site.site.mode != "control"):
        return "needs a [grid] whose device is a breaker's node"
    if fault.kind == "node-dead" and not on_node:
        return "needs a node as its target"
    if stage != "slow" and on_node and fault.kind not in ("silent", "unplugged", "garbled", "node-dead"):
        return "cannot act on a node that runs its own program. Use silent, unplugged, garbled or node-dead"
    if stage != "slow" and fault.target == GRID and fault.limit_kw:
        return "can only take the grid away here. Write limit_kw = 0"
    return None
