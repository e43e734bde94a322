"""An electrolyser or a fuel cell as it stands this tick: what it can do, and what its power is worth."""

import math
from dataclasses import dataclass, replace

from gateway.secondary.control.intent import Intent
from gateway.secondary.control.memory import Switched
from gateway.secondary.control.situation import Situation
from gateway.site.hydrogen import Hydrogen, HydrogenMode
from gateway.site.values import SHORTEST_RUN_H

_LEAST_SHARE = 1e-4  # of the rating; a power of 0 means off, so a running stack has at least this


@dataclass(frozen=True, slots=True)
class Stack:
    """One machine, as a `Unit` of the control step. Its powers are all positive, in kW."""

    store: Hydrogen
    mode: HydrogenMode
    least_kw: float
    most_kw: float
    kw: float  # where balancing starts from
    requested: bool | None  # None where the strategy leaves it to load following
    running: bool
    held_h: float  # how long it has been running, or standing
    on_load: bool  # False while a real one has yet to follow its command
    tank_kwh: float  # at the terminals: what the tank can still give, or take
    price: float | None  # per kWh at the terminals, where a plan has valued the tank

    @property
    def name(self) -> str:
        """The name of its plant."""
        return self.store.name

    @property
    def sign(self) -> int:
        """1 for a fuel cell, which supplies the bus, and -1 for an electrolyser."""
        return 1 if self.mode == "fuel-cell" else -1

    @property
    def must_run(self) -> bool:
        """Whether it has yet to finish its minimum run."""
        return self.running and self.held_h < SHORTEST_RUN_H

    def lasting_kw(self, hours: float) -> float:
        """Return the power that the tank can sustain for `hours`, or 0 if that is below the minimum."""
        kw = min(self.most_kw, self.tank_kwh / hours)
        return kw if kw >= self.least_kw else 0.0

    def at(self, kw: float, most_kw: float = math.inf) -> "Stack":
        """Return the stack at this power, clamped to its range and to `most_kw`."""
        most_kw = max(self.least_kw, min(self.most_kw, most_kw))
        return replace(self, kw=min(max(kw, self.least_kw), most_kw), most_kw=most_kw)


def requested_mode(store: Hydrogen, intent: Intent) -> HydrogenMode | None:
    """Return the mode that the intent asks for, or None if it leaves the plant to load following."""
    kw = intent.kw.get(store.name)
    if kw is None:
        return None
    if kw > _LEAST_SHARE * store.fuel_cell_kw / 2:
        return "fuel-cell"
    return "electrolyser" if -kw > _LEAST_SHARE * store.electrolyser_kw / 2 else "off"


def available_stacks(situation: Situation, intent: Intent, mode: HydrogenMode) -> list[Stack]:
    """Return the available machines of one kind whose tank lets them run on, or start for a whole run."""
    stacks = (_stack(situation, intent, store, mode) for store in situation.site.hydrogen)
    return [
        stack.at(stack.kw)
        for stack in stacks
        if stack.most_kw >= stack.least_kw * (1 - 1e-4) > 0
        and (stack.running or stack.tank_kwh >= max(stack.least_kw, 0.1 * stack.most_kw) * SHORTEST_RUN_H)
    ]


def _stack(situation: Situation, intent: Intent, store: Hydrogen, mode: HydrogenMode) -> Stack:
    reading = situation.state.tanks[store.name]
    kept_kwh = store.kwh(reading.soc_pct) * store.retention(situation.tick_h)
    value = intent.tank_value_per_kwh.get(store.name)
    if mode == "fuel-cell":
        rated_kw, min_kw, available = store.fuel_cell_kw, store.fuel_cell_min_kw, reading.can_discharge
        tank_kwh = (kept_kwh - store.kwh(store.soc_min_pct)) * store.fuel_cell_efficiency
        price = None if value is None else value / store.fuel_cell_efficiency + store.wear_cost_per_kwh
    else:
        rated_kw, min_kw = store.electrolyser_kw, store.electrolyser_min_kw
        available = reading.can_charge
        tank_kwh = (store.kwh(store.soc_max_pct) - kept_kwh) / store.electrolyser_efficiency
        price = None if value is None else value * store.electrolyser_efficiency
    available = available and store.name not in situation.snapshot.blocked_s
    request, switched = (
        requested_mode(store, intent),
        situation.memory.machines.get((store.name, mode), Switched()),
    )
    return Stack(
        store,
        mode,
        least_kw=max(min_kw, _LEAST_SHARE * rated_kw),
        most_kw=min(rated_kw, tank_kwh / situation.tick_h) if available else 0.0,
        kw=abs(intent.kw[store.name]) if request == mode else 0.0,
        requested=None if request is None else request == mode,
        running=switched.running,
        held_h=(situation.now.monotonic_s - switched.at_s) / 3600,
        on_load=reading.at_work in (None, mode),
        tank_kwh=tank_kwh,
        price=price,
    )
