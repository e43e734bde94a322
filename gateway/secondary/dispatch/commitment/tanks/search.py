"""Commitment of the gensets together with the tanks' machines.

Each search decides one store, while the others keep to the power that they were last given.
"""

from dataclasses import dataclass, replace

import numpy as np

from gateway.common.arrays import Floats, Ints
from gateway.secondary.dispatch.commitment.result import Commitment, commitment_of
from gateway.secondary.dispatch.commitment.states import genset_states
from gateway.secondary.dispatch.commitment.supply import Supply, supply_for
from gateway.secondary.dispatch.commitment.tanks.beam import Path
from gateway.secondary.dispatch.commitment.tanks.one_store import CANDIDATES, OneStore
from gateway.secondary.dispatch.problem import Problem
from gateway.secondary.dispatch.soft_constraints import SoftConstraints
from gateway.secondary.dispatch.tank import OFF, Tank

_MOST_REVISED = 3  # stores; more are decided once each


@dataclass(frozen=True)
class _Stores:
    """Arrays are [store, step]."""

    modes: Ints
    kw: Floats
    price: Floats


@dataclass(frozen=True)
class _Schedule:
    cost: float
    path: Path
    stores: _Stores


def search_with_tanks(problem: Problem, soft: SoftConstraints, fuel_price: Floats) -> Commitment:
    """Return the best commitment of gensets and tanks, with its close alternatives."""
    search, known = _Search(problem, soft, fuel_price), problem.forecast.scenarios == 1
    rows = [row for row, tank in enumerate(soft.tanks) if len(tank.modes) > 1]
    rows.sort(key=lambda row: _losses(soft.tanks[row]))
    shape = soft.modes.shape
    idle = _Stores(np.full(shape, OFF), np.zeros(shape), np.zeros(shape))
    if known and not problem.rough and 1 < len(rows) <= _MOST_REVISED:
        for order in (rows, rows[::-1]):
            search.decide_in_turn(order + order[:-1], idle)
        for row in rows:
            others = [other for other in rows if other != row]
            search.decide_in_turn([*others, row], search.with_room_made(row, search.found[0].stores))
    else:
        search.decide_in_turn(rows, idle)
    distinct: dict[bytes, _Schedule] = {}
    for schedule in search.found:
        distinct.setdefault(schedule.path.state.tobytes() + schedule.stores.modes.tobytes(), schedule)
    best, *alternatives = map(
        search.commitment, list(distinct.values())[: CANDIDATES if known and not problem.rough else 1]
    )
    return replace(best, alternatives=tuple(alternatives))


def _losses(tank: Tank) -> float:
    return 1 - tank.store.charger.efficiency * tank.store.discharger.efficiency


class _Search:
    def __init__(self, problem: Problem, soft: SoftConstraints, fuel_price: Floats) -> None:
        self._problem, self._soft = problem, soft
        self._states, self._first = genset_states(problem, soft.barred)
        self._supply = self._expected = supply_for(problem, soft, self._states.lineups, fuel_price)
        if problem.forecast.scenarios > 1:
            expected = replace(problem, forecast=problem.forecast.expected())
            self._expected = supply_for(expected, soft, self._states.lineups, fuel_price)
        self._paths: dict[tuple[int, bytes], list[Path]] = {}
        self.found: list[_Schedule] = []  # best first

    def commitment(self, schedule: _Schedule) -> Commitment:
        path, stores = schedule.path, schedule.stores
        storage_kw = path.battery_kw + stores.kw.sum(axis=0)
        return commitment_of(
            self._problem, self._expected, self._states, path.state, stores.modes, storage_kw, path.stored_kwh
        )

    def decide_in_turn(self, rows: list[int], stores: _Stores) -> None:
        tanks = self._soft.tanks
        for row in rows:
            others_kw = np.delete(stores.kw, row, axis=0).sum(axis=0)
            if (key := (row, others_kw.tobytes())) not in self._paths:
                supplies = (
                    replace(supply, demand_kw=supply.demand_kw - others_kw[:, None, None])
                    for supply in (self._supply, self._expected)
                )
                self._paths[key] = self._one(row, *supplies).paths()
            others_cost = np.delete([*map(_own_cost, tanks, stores.modes, stores.kw)], row).sum()
            own = [_Schedule(p.cost + others_cost, p, _with(stores, row, p)) for p in self._paths[key]]
            self.found = sorted(self.found + own, key=lambda schedule: schedule.cost)
            stores = own[0].stores

    def with_room_made(self, row: int, stores: _Stores) -> _Stores:
        """Decide this tank again, as if the others' running machines could give way at their prices."""
        supply = self._supply
        for other, (tank, modes) in enumerate(zip(self._soft.tanks, stores.modes, strict=True)):
            if other != row:
                per_kw = tank.per_kw(modes) + stores.price[other] * tank.drawn_per_kw[modes]
                offer = (tank.divisible().low_kw[modes], tank.divisible().high_kw[modes], per_kw)
                supply = supply.with_offer(*(each[:, None] for each in offer))
        return _with(stores, row, self._one(row, supply, supply).paths()[0])

    def _one(self, row: int, supply: Supply, expected: Supply) -> OneStore:
        tank = self._soft.tanks[row]
        return OneStore(self._problem, self._soft, self._states, self._first, tank, supply, expected)


def _with(stores: _Stores, row: int, path: Path) -> _Stores:
    modes, kw, price = stores.modes.copy(), stores.kw.copy(), stores.price.copy()
    modes[row], kw[row], price[row] = path.mode, path.tank_kw, path.price
    return _Stores(modes, kw, price)


def _own_cost(tank: Tank, modes: Ints, kw: Floats) -> float:
    """Its starts, its wear and its level at the end."""
    left = tank.retention ** np.arange(len(kw), -1, -1)
    end_kwh = np.append(tank.stored_kwh, -kw * tank.drawn_per_kw[modes]) @ left
    return float(tank.cost_of_starts(modes) + tank.per_kw(modes) @ kw + tank.end_cost(np.array(end_kwh)))
