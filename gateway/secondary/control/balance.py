"""Make supply meet the metered load: start from the intent, and correct it in merit order."""

import math
from dataclasses import dataclass

from gateway.secondary.control.intent import Intent
from gateway.secondary.control.situation import Situation
from gateway.secondary.control.stacks import Stack
from gateway.site.assets import GRID, Genset
from gateway.site.clock import mean_prices
from gateway.site.tie_ports import TieIn

# At equal prices the batteries keep to the plan and something else moves. Equal is common: a
# genset at part load is what sets the value of stored energy.
_TIE = 0.01
_ALMOST_FREE = 1e-9
_LOAD_MAY_FALL_TO = 0.5  # of the present load, within one minimum run


@dataclass(slots=True)
class _Lever:
    """Power fed to the bus. Charging and export are negative; shedding counts as supply."""

    kw: float
    low: float
    high: float
    price: float
    sticky: bool = False
    last_resort: bool = False

    def __post_init__(self) -> None:
        self.kw = min(max(self.kw, self.low), self.high)

    def rank(self, direction: int) -> tuple[int, float]:
        price = direction * self.price
        if self.sticky and math.isfinite(price):
            price += _TIE * abs(price)
        return direction * self.last_resort, price


def balance(
    situation: Situation, intent: Intent, running: list[Genset], stacks: list[Stack]
) -> tuple[dict[str, float], float]:
    """The set-point of every asset but the batteries, and the batteries' total."""
    site, readings = situation.site, situation.snapshot.power_kw
    sources = {
        genset.name: _Lever(
            intent.kw.get(genset.name, 0.0),
            genset.min_kw,
            max(genset.min_kw, situation.most_kw(genset)),
            genset.marginal_cost_per_kwh,
        )
        for genset in running
    }
    grid = _grid_levers(situation, intent)
    sources |= {stack.store.name: _stack_lever(stack, grid[-1].price if grid else 0.0) for stack in stacks}
    # What a neighbour was promised to be taken is curtailed after the site's own.
    brought_kw = sum(readings[source.name] for source in site.wind if isinstance(source, TieIn))
    own_kw = max(0.0, situation.renewable_kw - brought_kw)
    used, brought = _Lever(own_kw, 0.0, own_kw, -_ALMOST_FREE), _Lever(brought_kw, 0.0, brought_kw, -math.inf)
    battery = _battery_levers(situation, intent, running, stacks)
    shed = _load_levers(situation, intent)
    levers = [*sources.values(), used, *battery, *grid, *shed.values(), brought]

    missing_kw = situation.load_kw - sum(lever.kw for lever in levers)
    direction = 1 if missing_kw > 0 else -1
    for lever in sorted(levers, key=lambda lever: lever.rank(direction)):
        moved = min(max(lever.kw + missing_kw, lever.low), lever.high)
        missing_kw -= moved - lever.kw
        lever.kw = moved

    kw = {name: lever.kw for name, lever in sources.items()}
    for source in site.renewables:
        taken = brought if isinstance(source, TieIn) else used
        kw[source.name] = readings[source.name] * (taken.kw / taken.high if taken.high > 0 else 1.0)
    kw |= {name: readings[name] - lever.kw for name, lever in shed.items()}
    if grid:
        kw[GRID] = sum(lever.kw for lever in grid)
    return kw, sum(lever.kw for lever in battery)


def _stack_lever(stack: Stack, export_price: float) -> _Lever:
    """Under rules hydrogen is worth just more than export, and a fuel cell that is wished off comes last."""
    unwished = stack.wished is False and stack.sign > 0
    by_rule = math.inf if unwished else max(0.0, export_price) + 3 * _ALMOST_FREE
    price = by_rule if stack.price is None else max(stack.price, _ALMOST_FREE / 2)
    low, high = sorted((stack.sign * stack.least_kw, stack.sign * stack.most_kw))
    return _Lever(stack.sign * stack.kw, low, high, price)


def _battery_levers(
    situation: Situation, intent: Intent, running: list[Genset], stacks: list[Stack]
) -> list[_Lever]:
    planned_kw = sum(intent.kw.get(bank.name, 0.0) for bank in situation.site.battery)
    value = intent.charge_value_per_kwh
    if abs(value) < 1e-6:
        value = _ALMOST_FREE  # storing still beats curtailing
    cost = intent.discharge_cost_per_kwh
    if math.isfinite(cost):
        cost = max(cost, 2 * _ALMOST_FREE)
    charge_kw = min(sum(situation.charge_room_kw), max(_spare_charge_kw(situation, running), -planned_kw))
    return [
        _Lever(planned_kw, -charge_kw, 0.0, value, sticky=True),
        _Lever(planned_kw, 0.0, _discharge_kw(situation, running, stacks), cost, sticky=True),
    ]


def _spare_charge_kw(situation: Situation, running: list[Genset]) -> float:
    """The most charging that leaves room for what gensets must still produce in their minimum runs."""
    tick_min = situation.tick_h * 60
    owed = [genset for genset in running if situation.owed_min(genset) > tick_min]
    if not owed:
        return math.inf
    ahead_h = (math.ceil(max(map(situation.owed_min, owed)) / tick_min) - 1) * situation.tick_h
    surplus_kw = (
        sum(genset.min_kw for genset in owed) - _LOAD_MAY_FALL_TO * situation.load_kw - situation.export_kw
    )
    forced_kw = sum(genset.min_kw for genset in running) - situation.load_kw - situation.export_kw
    return max(0.0, forced_kw, (situation.room_kwh - max(0.0, surplus_kw) * ahead_h) / situation.tick_h)


def _discharge_kw(situation: Situation, running: list[Genset], stacks: list[Stack]) -> float:
    """Once no genset is left to start, the reserve is for the dearest loads alone."""
    site, room_kw = situation.site, sum(situation.discharge_room_kw())
    if any(situation.can_run(genset) and genset not in running for genset in site.genset):
        return room_kw
    dearest = site.dearest_load_per_kwh
    vital_kw = sum(
        situation.snapshot.power_kw[load.name] for load in site.load if load.unserved_cost_per_kwh == dearest
    )
    others_kw = situation.renewable_kw + situation.import_kw + sum(map(situation.most_kw, running))
    others_kw += sum(stack.most_kw for stack in stacks if stack.sign > 0)
    above_reserve_kw = sum(situation.discharge_room_kw(keep_pct=site.dispatch.reserve_pct))
    return min(room_kw, max(above_reserve_kw, vital_kw - others_kw))


def _grid_levers(situation: Situation, intent: Intent) -> list[_Lever]:
    grid, now = situation.site.grid, situation.now
    if not grid:
        return []
    buy, sell = (
        float(mean_prices(price, situation.site.site.timezone, now.utc_s, now.tick_s, 1)[0])
        for price in (grid.import_price_per_kwh, grid.export_price_per_kwh)
    )
    kw = intent.kw.get(GRID, 0.0)
    return [_Lever(kw, 0.0, grid.import_kw, buy), _Lever(kw, -grid.export_kw, 0.0, min(sell, buy))]


def _load_levers(situation: Situation, intent: Intent) -> dict[str, _Lever]:
    """Only loads that the plan sheds, and lesser ones, compete on price. The rest go when all else fails."""
    loads, readings = situation.site.load, situation.snapshot.power_kw
    rationed = max(
        (load.unserved_cost_per_kwh for load in loads if intent.held_back.get(load.name, 0) > 0), default=-1.0
    )
    return {
        load.name: _Lever(
            readings[load.name] * intent.held_back.get(load.name, 0.0),
            0.0,
            readings[load.name],
            load.unserved_cost_per_kwh,
            last_resort=load.unserved_cost_per_kwh > rationed,
        )
        for load in reversed(loads)  # among equals, the first in the file is shed last
    }
