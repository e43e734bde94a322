"""Commitment of the gensets together with the hydrogen machines.

Each search decides one store, while the others keep to the power that they were last given.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gateway.arrays import Floats, Ints
from gateway.dispatch.commitment.beam import Beam, Path
from gateway.dispatch.commitment.result import Commitment, commitment_of
from gateway.dispatch.commitment.states import genset_states
from gateway.dispatch.commitment.supply import supply_for
from gateway.dispatch.commitment.tank_values import priced_cost_to_go
from gateway.dispatch.commitment.values import Levels, level_count
from gateway.dispatch.problem import Problem, column
from gateway.dispatch.steering import Steering
from gateway.dispatch.tank import ELECTROLYSER, FUEL_CELL, OFF, Tank

# Prices on hydrogen, as shares of the price of the energy that it gives.
_SHARES_KNOWN = (-0.5, 0, 0.25, 0.5, 0.75, 1, 1.4, 2.5)
_SCARCE_SHARE = 1.4
_RIVALS = 2
_DOUBT = 0.05  # of what a path spends: the table may be this much too high
_CLOSE_ENOUGH = 0.004  # of what a path spends: this near its bound, no closer search is made


class _Effort(NamedTuple):
    levels: int  # at most
    width: int


# Under a spread only the first steps are acted on, and the forecast's errors dwarf the search's.
_SPREAD, _FIRST, _CLOSER = _Effort(50, 1), _Effort(150, 6), _Effort(400, 64)


@dataclass(frozen=True)
class _Schedule:
    cost: float
    path: Path
    modes: Ints  # [store, step]
    kw: Floats  # likewise
    own_costs: Floats  # by store: its starts, wear and end level


def search_with_hydrogen(problem: Problem, steering: Steering, fuel_price: Floats) -> Commitment:
    search = _Search(problem, steering, fuel_price)
    rows = [row for row, tank in enumerate(steering.tanks) if len(tank.modes) > 1]
    rows.sort(key=lambda row: _losses(steering.tanks[row]))
    orders = [rows]
    if search.known and len(rows) > 1:
        orders = [order + order[:-1] for order in (rows, rows[::-1])]
    found: list[_Schedule] = []
    for order in orders:
        own: list[_Schedule] = []
        for row in order:
            own += search.schedules(row, min(own, key=lambda schedule: schedule.cost, default=None))
        found += own
    distinct: dict[bytes, _Schedule] = {}
    for schedule in sorted(found, key=lambda schedule: schedule.cost):
        distinct.setdefault(schedule.path.state.tobytes() + schedule.modes.tobytes(), schedule)
    best, *rivals = map(search.commitment, list(distinct.values())[: 1 + _RIVALS * search.known])
    return replace(best, rivals=tuple(rivals))


def _losses(tank: Tank) -> float:
    return 1 - tank.store.electrolyser_efficiency * tank.store.fuel_cell_efficiency


class _Search:
    def __init__(self, problem: Problem, steering: Steering, fuel_price: Floats) -> None:
        self._problem, self._steering = problem, steering
        self.known = problem.forecast.scenarios == 1
        self._states, self._first = genset_states(problem, steering.barred)
        self._supply = self._expected = supply_for(problem, steering, self._states.lineups, fuel_price)
        if not self.known:
            expected = replace(problem, forecast=problem.forecast.expected())
            self._expected = supply_for(expected, steering, self._states.lineups, fuel_price)

    def commitment(self, schedule: _Schedule) -> Commitment:
        path = schedule.path
        storage_kw = path.battery_kw + schedule.kw.sum(axis=0)
        return commitment_of(
            self._problem,
            self._expected,
            self._states,
            path.state,
            schedule.modes,
            storage_kw,
            path.stored_kwh,
        )

    def schedules(self, row: int, around: _Schedule | None) -> list[_Schedule]:
        """With this store decided anew, and the others as in `around`, or idle."""
        tanks = self._steering.tanks
        modes = around.modes if around else np.full(self._steering.modes.shape, OFF)
        kw = around.kw if around else np.zeros(modes.shape)
        own_costs = around.own_costs if around else np.array([*map(_own_cost, tanks, modes, kw)])
        paths = self._paths(tanks[row], kw.sum(axis=0) - kw[row])
        own = np.arange(len(tanks)) == row
        return [
            _Schedule(
                path.cost + own_costs[~own].sum(),
                path,
                np.where(own[:, None], path.mode, modes),
                np.where(own[:, None], path.hydrogen_kw, kw),
                np.where(own, _own_cost(tanks[row], path.mode, path.hydrogen_kw), own_costs),
            )
            for path in paths
        ]

    def _paths(self, tank: Tank, others_kw: Floats) -> list[Path]:
        if not self.known:
            return self._searched(tank, others_kw, self._spread_prices(tank), _SPREAD)
        prices = self._first_prices(tank)
        paths = self._searched(tank, others_kw, prices, _FIRST)
        best = paths[0]
        if abs(best.cost - best.bound) > _CLOSE_ENOUGH * abs(best.spent):
            most_cost = best.cost + _DOUBT * abs(best.spent)
            paths += self._searched(tank, others_kw, _finer(prices, best.price), _CLOSER, most_cost)
        return paths

    def _dearest(self, tank: Tank) -> float:
        prices = self._steering.prices
        return float(1.05 * prices.shed.max(initial=prices.outage) * tank.store.fuel_cell_efficiency)

    def _first_prices(self, tank: Tank) -> Floats:
        usual = np.array(_SHARES_KNOWN) * self._steering.prices.energy * tank.store.fuel_cell_efficiency
        worth = map(tank.worth_per_kwh, (tank.floor_kwh, tank.stored_kwh, tank.top_kwh))
        return np.unique([*usual, *worth, self._dearest(tank)])

    def _spread_prices(self, tank: Tank) -> Floats:
        """The worth of its hydrogen now; and where some scenario could fill or empty it, the prices then."""
        problem, efficiency = self._problem, tank.store.fuel_cell_efficiency
        net_kw = problem.load_scenarios_kw.sum(axis=0) - problem.renewable_scenarios_kw.sum(axis=0)
        drawn_kwh, made_kwh = (
            np.clip(sign * net_kw, 0, most_kw).sum(axis=1).max() * tank.drawn_per_kw[mode]
            for sign, most_kw, mode in (
                (1, tank.high_kw.max(), FUEL_CELL),
                (-1, -tank.low_kw.min(), ELECTROLYSER),
            )
        )
        worth = tank.worth_per_kwh(tank.stored_kwh)
        prices = [worth]
        if problem.site.dispatch.end_soc == "initial":
            return self._first_prices(tank)
        if tank.stored_kwh + made_kwh > tank.top_kwh:
            prices.append(0.0)
        if tank.stored_kwh - drawn_kwh < tank.floor_kwh:
            prices.append(_SCARCE_SHARE * self._steering.prices.energy * efficiency)
            firm_kw = (column(problem.site.genset, "rated_kw") * ~self._steering.barred).sum(axis=0)
            rationed = any(state.fuel_l is not None for state in problem.genset_states)
            if rationed or (net_kw > firm_kw).any():
                prices.append(self._dearest(tank))
        return np.unique(prices)

    def _searched(
        self, tank: Tank, others_kw: Floats, prices: Floats, effort: _Effort, most_cost: float = math.inf
    ) -> list[Path]:
        problem, steering, states = self._problem, self._steering, self._states
        supply, expected = (
            replace(each, demand_kw=each.demand_kw - others_kw[:, None, None])
            for each in (self._supply, self._expected)
        )
        count = min(effort.levels, level_count(problem, states, len(prices) * len(tank.modes)))
        levels = Levels.over(steering.pool, count)
        table = priced_cost_to_go(
            supply, states, levels, steering.targets, tank, prices, problem.check_deadline
        )
        beam = Beam(problem, steering, expected, states, tank, table)
        return beam.paths(self._first, effort.width, 1 + _RIVALS, most_cost)


def _own_cost(tank: Tank, modes: Ints, kw: Floats) -> float:
    left = tank.retention ** np.arange(len(kw), -1, -1)
    end_kwh = np.append(tank.stored_kwh, -kw * tank.drawn_per_kw[modes]) @ left
    return float(tank.cost_of_starts(modes) + tank.wear_per_kw[modes] @ kw + tank.end_cost(np.array(end_kwh)))


def _finer(prices: Floats, used: Ints) -> Floats:
    """Closer together around the two that were used most."""
    most = np.argsort(-np.bincount(used))[: min(2, len(set(used)))]
    places = (most[:, None] + np.array([-1, -0.6, -0.3, 0, 0.3, 0.6, 1])).ravel()
    return np.unique([prices[0], 0, *np.interp(places, np.arange(len(prices)), prices), prices[-1]])
