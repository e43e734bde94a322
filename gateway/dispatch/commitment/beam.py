"""The forward pass with a hydrogen tank: the most hopeful paths side by side, each from its exact energies.

One path would not do. The table cannot see that a run will not fit in what is left of the tank.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gateway.arrays import Floats, Ints
from gateway.dispatch.commitment.states import States
from gateway.dispatch.commitment.supply import IMPOSSIBLE, Supply
from gateway.dispatch.commitment.values import Levels
from gateway.dispatch.steering import Steering
from gateway.dispatch.tank import Tank

_PARTIAL_POWERS = np.linspace(0, 1, 18)[1:-1]  # tried between the least and the most that is paid for
_SAME_SWITCHING = 3  # paths that differ only in their powers
_ALIKE_SHARE = 0.05  # of a typical step's energy: of two paths that end this close, the worse is dropped
_LOOKED_AT = 40  # moves, for each path that is kept


@dataclass(frozen=True)
class Path:
    """Arrays have one value per step."""

    cost: float
    state: Ints
    mode: Ints
    battery_kw: Floats
    hydrogen_kw: Floats
    stored_kwh: Floats  # in the batteries
    price: Ints  # the place of the one that gave the best bound


@dataclass(frozen=True)
class _Ends:
    """Where the paths stand after one step. Arrays have one value per path, best first."""

    parent: Ints
    switching: Ints  # the same number for paths that have switched alike
    state: Ints
    mode: Ints
    battery_kw: Floats
    hydrogen_kw: Floats
    stored_kwh: Floats
    tank_kwh: Floats
    to_level_kwh: Floats
    cost: Floats
    price: Ints


@dataclass(frozen=True)
class Beam:
    supply: Supply  # of one scenario
    states: States
    levels: Levels
    steering: Steering
    tank: Tank
    prices: Floats
    table: Floats
    width: int
    power_scale_kw: float

    def paths(self, state: int, count: int, check: Callable[[], None]) -> list[Path]:
        """The best few that differ in their switching, best first."""
        tank, none, zero = self.tank, np.zeros(1, dtype=int), np.zeros(1)
        energies = (self.supply.pool.stored_kwh, tank.stored_kwh, self.steering.levelling.needed_kwh)
        stored, in_tank, to_level = np.array(energies)[:, None]
        trail = [
            _Ends(
                none, none, none + state, none + tank.mode, zero, zero, stored, in_tank, to_level, zero, none
            )
        ]
        for step in range(len(self.table)):
            check()
            trail.append(self._advance(step, trail[-1]))
        found = []
        for last in np.sort(np.unique(trail[-1].switching, return_index=True)[1])[:count]:
            rows, at = [], last
            for ends in trail[:0:-1]:
                each = (ends.state, ends.mode, ends.battery_kw, ends.hydrogen_kw, ends.stored_kwh, ends.price)
                rows.append([values[at] for values in each])
                at = ends.parent[at]
            cost = trail[-1].cost[last] + tank.end_cost(trail[-1].tank_kwh)[last]
            found.append(Path(float(cost), *(np.array(values) for values in zip(*rows[::-1], strict=True))))
        return found

    def _advance(self, step: int, ends: _Ends) -> _Ends:
        tank, pool, states, levelling = self.tank, self.supply.pool, self.states, self.steering.levelling
        # A switch is a path with its gensets' next state and the store's next mode.
        successors, modes = states.successors[ends.state], tank.modes
        distinct = (successors != successors[:, :1]) | (np.arange(successors.shape[1]) == 0)
        in_tank = ends.tank_kwh[:, None] * tank.retention
        low_kw = np.maximum(tank.low_kw, np.minimum(in_tank - tank.top_kwh, 0) / tank.drawn_per_kw)
        high_kw = np.minimum(tank.high_kw, np.maximum(in_tank - tank.floor_kwh, 0) / tank.drawn_per_kw)
        fits = (low_kw <= high_kw + 1e-9 * self.power_scale_kw)[:, modes]
        parent, move, place = np.nonzero(distinct[:, :, None] & fits[:, None])
        state, mode = successors[parent, move], modes[place]
        paid = ends.cost[parent] + states.start_costs[ends.state[parent], move]
        paid += tank.start_costs[mode] * (mode != ends.mode[parent])
        stored = np.maximum(ends.stored_kwh * pool.retention, self.levels.kwh[0])[parent]
        in_tank, lineup = in_tank[parent, 0], states.lineup_of[state]
        switch, battery_kw, hydrogen_kw = self._moves(
            step, lineup, mode, stored, in_tank, low_kw[parent, mode], high_kw[parent, mode]
        )

        gain_kwh = pool.gain_kwh(battery_kw)
        stored = stored[switch] + gain_kwh
        in_tank = in_tank[switch] - hydrogen_kw * tank.drawn_per_kw[mode][switch]
        cost = paid[switch] + hydrogen_kw * tank.wear_per_kw[mode][switch]
        cost += self.supply.cost_of_moves(step, lineup[switch], battery_kw, hydrogen_kw)
        for level_kwh, price in self._targets(step):
            cost += price * np.maximum(level_kwh - stored, 0)
        to_level = ends.to_level_kwh[parent][switch]
        if levelling.needed_kwh > 0:
            levelled = np.minimum(np.abs(gain_kwh), np.minimum(to_level, levelling.step_kwh))
            cost, to_level = cost - levelling.reward_per_kwh * levelled, to_level - levelled
        bounds = self._bounds(step, (place * len(states.lineup_of) + state)[switch], stored, in_tank)
        ahead = tank.end_cost(in_tank) if step == len(self.table) - 1 else bounds.max(axis=1)

        switching = (ends.switching[parent] * len(states.lineup_of) + state) * 3 + mode
        kept = self._most_hopeful(cost + ahead, switch, switching, 3 * state + mode, stored, in_tank)
        chosen = switch[kept]
        return _Ends(
            parent[chosen],
            np.unique(switching[chosen], return_inverse=True)[1],
            state[chosen],
            mode[chosen],
            battery_kw[kept],
            hydrogen_kw[kept],
            stored[kept],
            in_tank[kept],
            to_level[kept],
            cost[kept],
            bounds[kept].argmax(axis=1),
        )

    def _targets(self, step: int) -> list[tuple[float, float]]:
        """The batteries' levels at the end of this step, each with its price."""
        return [
            (
                float(target.kwh[:, n].sum()),
                float(np.broadcast_to(target.price, target.steps.shape)[n]),
            )
            for target in self.steering.targets
            for n in np.flatnonzero(target.steps == step)
        ]

    def _moves(
        self, step: int, lineup: Ints, mode: Ints, stored: Floats, in_tank: Floats, low: Floats, high: Floats
    ) -> tuple[Ints, Floats, Floats]:
        """The pairs of powers worth trying, and the switch of each: the corners of the cost, and a spread."""
        supply, pool, tank = self.supply, self.supply.pool, self.tank
        stored, low, high = stored[:, None], np.minimum(low, high)[:, None], high[:, None]
        least = np.maximum(pool.power_kw(np.maximum(pool.top_kwh - stored, 0)), -pool.charge_kw[step])
        most = np.minimum(pool.power_kw(np.minimum(pool.floor_kwh - stored, 0)), pool.discharge_kw[step])
        demand = supply.demand_kw[step, 0, lineup, None]
        corners = demand - supply.edges_kw[step, 0, lineup]  # the two powers' sums at which the cost bends
        aim_kwh = tank.end_kwh[tank.end_price.argmax()]
        aimed = np.clip(((in_tank - aim_kwh) / tank.drawn_per_kw[mode])[:, None], low, high)
        free_kw, unshed_kw = (edge[step, 0, lineup, None] for edge in supply.flexible_kw)
        first, last = (
            np.clip(demand - free_kw - low, least, most),
            np.clip(demand - unshed_kw - high, least, most),
        )
        levels_kwh = [level for level, _ in sorted(self._targets(step), key=lambda target: -target[1])[:2]]
        battery = np.hstack(
            (
                least,
                most,
                np.zeros_like(most),
                pool.power_kw(np.array(levels_kwh) - stored),
                *(corners - kw for kw in (low, high, aimed)),
                first + (last - first) * _PARTIAL_POWERS,
            )
        )
        battery = np.sort(np.clip(battery, least, most))
        row, column = np.nonzero(np.diff(battery, prepend=-np.inf) > 1e-9 * self.power_scale_kw)
        battery_kw = battery[row, column]
        hydrogen = np.clip(np.hstack((corners[row] - battery_kw[:, None], aimed[row])), low[row], high[row])
        hydrogen = np.sort(np.clip(hydrogen, *(corners[row, n, None] - battery_kw[:, None] for n in (-1, 0))))
        hydrogen = np.clip(hydrogen, low[row], high[row])
        pair, column = np.nonzero(np.diff(hydrogen, prepend=-np.inf) > 1e-9 * self.power_scale_kw)
        return row[pair], battery_kw[pair], hydrogen[pair, column]

    def _bounds(self, step: int, row: Ints, stored: Floats, in_tank: Floats) -> Floats:
        """[move, price]. `row` counts through the table's modes and states."""
        count, values = len(self.levels.kwh), self.table[step].reshape(-1, len(self.prices))
        position = np.clip((stored - self.levels.kwh[0]) / self.levels.cell_kwh, 0, count - 1)
        cell = np.minimum(position.astype(int), count - 2)
        part, at = (position - cell).astype(np.float32)[:, None], row * count + cell
        bounds = values.take(at, axis=0) * (1 - part) + values.take(at + 1, axis=0) * part
        bounds -= np.outer(
            (in_tank - self.tank.stored_kwh).astype(np.float32), self.prices.astype(np.float32)
        )
        return bounds

    def _most_hopeful(
        self, total: Floats, switch: Ints, switching: Ints, state: Ints, stored: Floats, in_tank: Floats
    ) -> Ints:
        """The moves to go on from, best first. `switching` and `state` are by switch."""
        if self.width == 1:
            return np.array([total.argmin()])
        count = min(len(total), _LOOKED_AT * self.width)
        best = np.argpartition(total, count - 1)[:count]
        best = best[np.argsort(total[best], kind="stable")]
        best = best[total[best] <= max(total[best[0]], IMPOSSIBLE / 2)]
        alike_kwh = _ALIKE_SHARE * self.power_scale_kw * self.supply.pool.step_h
        place = (state[switch[best]] << 44) + ((stored[best] / alike_kwh).astype(int) << 22)
        place += (in_tank[best] / alike_kwh).astype(int)
        best = best[np.sort(np.unique(place, return_index=True)[1])]
        family = switching[switch[best]]
        order = np.argsort(family, kind="stable")
        rank = np.arange(len(order)) - np.searchsorted(family[order], family[order])
        return best[np.sort(order[rank < _SAME_SWITCHING])[: self.width]]
