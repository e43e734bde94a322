"""The scenario file: what goes wrong in a rehearsal, and when. docs/emulator.md describes it."""

import difflib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, get_args

from msgspec import Meta

from gateway.errors import InputError
from gateway.site import values as v
from gateway.site.decoding import decode_tables
from gateway.site.model import GRID, Site
from gateway.site.tables import Table
from gateway.textfile import read_text
from plant_emulator.wire.twin import WireFault

FORMAT = 1
WIRE_FAULTS: tuple[WireFault, ...] = get_args(WireFault)
GATEWAY_FAULTS = ("planner-crash", "planner-hang", "disk-full")
# What each kind can happen to.
_TARGETS = {
    **dict.fromkeys((*WIRE_FAULTS, "frozen", "spike", "counter-reset", "reversed"), ("device",)),
    **dict.fromkeys(("no-start", "hand-stop", "hand-start"), ("genset",)),
    "low-cell": ("battery",),
    "derated": ("battery", "genset", GRID),
    **dict.fromkeys(GATEWAY_FAULTS, ()),
}
_Kind = Annotated[str, Meta(description="the name of a fault, in quotes", extra={"parse": v.word})]


class Fault(Table, frozen=True, kw_only=True):
    kind: _Kind
    target: v.Name | None = None
    at_h: v.Amount = 0.0
    for_h: v.Hours | None = None
    limit_kw: v.Amount | None = None

    def __post_init__(self) -> None:
        if self.kind not in _TARGETS:
            nearest = difflib.get_close_matches(self.kind, _TARGETS, n=1)
            fix = f'The nearest is "{nearest[0]}"' if nearest else f"Use one of: {', '.join(_TARGETS)}"
            raise ValueError(f'kind = "{self.kind}" is unknown. {fix}')
        if (self.limit_kw is None) == (self.kind == "derated"):
            raise ValueError('limit_kw goes with kind = "derated", and only with it. Add or remove it')
        if self.target and not _TARGETS[self.kind]:
            raise ValueError(f'a "{self.kind}" fault has no target. Remove it')

    def span_s(self, start_s: int) -> tuple[float, float]:
        return start_s + 3600 * self.at_h, start_s + 3600 * (self.at_h + (self.for_h or math.inf))


class Plant(Table, frozen=True, kw_only=True):
    start_delay_s: v.Pause = 0.0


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


def load_scenario(path: Path, site: Site) -> Scenario:
    """Raises InputError."""
    text = read_text(path, 1)
    try:
        scenario = Scenario(**decode_tables(text, {"fault": tuple[Fault, ...], "plant": Plant}, FORMAT))
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    for number, fault in enumerate(scenario.fault, 1):
        kinds = _TARGETS[fault.kind]
        names = [table.name for kind in kinds if kind != GRID for table in getattr(site, kind)]
        names += [GRID] if GRID in kinds and site.grid else []
        if kinds and fault.target not in names:
            fix = "Use one of: " + ", ".join(f'"{name}"' for name in names) if names else "The site has none"
            raise InputError(
                f"{path}: [[fault]] number {number}: target must name a {' or '.join(kinds)}. {fix}."
            )
    return scenario
