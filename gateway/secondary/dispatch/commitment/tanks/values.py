"""The backward pass with a tank beside the batteries.

A grid over the tank's level would blur the edges that matter. So the table has an axis of prices on
its energy instead: for each, the least cost to go if the tank bought and sold at that price. The cost
from a level is at least that, less the level times the price, and the best such bound is a close one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gateway.common.arrays import Floats, Ints
from gateway.secondary.dispatch.commitment.states import States
from gateway.secondary.dispatch.commitment.supply import Supply
from gateway.secondary.dispatch.commitment.values import Levels, Stepper, level_penalties, mixed
from gateway.secondary.dispatch.soft_constraints import Target
from gateway.secondary.dispatch.tank import Tank


@dataclass(frozen=True)
class PricedTable:
    """The cost from the end of each step on, without that step's targets."""

    levels: Levels
    prices: Floats  # rising, per kWh in the tank
    values: Floats  # [step, mode and state, level, price]; the modes are those of `Tank.modes`
    offsets: Floats  # by step: what was taken off its values, to keep them small

    def bounds(self, step: int, row: Ints, stored_kwh: Floats, gained_kwh: Floats) -> Floats:
        """[price, move], without the offset, for tanks that have gained so much since the plan began."""
        count, values = len(self.levels.kwh), self.values[step].reshape(-1, len(self.prices))
        position = np.maximum((stored_kwh - self.levels.kwh[0]) / self.levels.cell_kwh, 0)
        cell = np.minimum(position.astype(int), count - 2)
        part, at = np.minimum(position - cell, 1).astype(np.float32), row * count + cell
        below, above = (values.take(n, axis=0).T.copy() for n in (at, at + 1))
        below *= 1 - part
        below += above * part
        below -= self.prices.astype(np.float32)[:, None] * gained_kwh.astype(np.float32)
        return below


def priced_cost_to_go(
    supply: Supply,
    states: States,
    levels: Levels,
    targets: tuple[Target, ...],
    tank: Tank,
    prices: Floats,
    check: Callable[[], None],
) -> PricedTable:
    """Return the value table for the batteries and this tank, at each of `prices`.

    `check` is called once a step, and may raise to stop.
    """
    steps, scenarios, _ = supply.demand_kw.shape
    modes, penalties = tank.modes, level_penalties(targets, steps, levels)
    shape = (scenarios, len(prices), len(modes), len(states.lineup_of), len(levels.kwh))
    stepper = Stepper(_with_machines(supply, tank, prices), states, levels)
    leak_kwh = (1 - tank.retention) * max(tank.stored_kwh, 0.0)  # taken as steady
    low_kwh, high_kwh = _reach_kwh(tank, steps, leak_kwh)
    ends_kwh = np.clip([-np.inf, *(tank.end_kwh - tank.stored_kwh), np.inf], low_kwh[-1], high_kwh[-1])
    at_end = (tank.end_cost(tank.stored_kwh + ends_kwh) + prices[:, None] * ends_kwh).min(axis=1)
    values = np.zeros(shape, dtype=np.float32)
    values += (at_end - at_end.min())[:, None, None, None]
    table = np.empty((steps, *shape[2:], len(prices)), dtype=np.float32)
    offsets = np.empty(steps)
    rises, leak = np.diff(prices).tolist(), (leak_kwh * prices).astype(np.float32)[:, None, None, None]
    start_costs = tank.start_costs[modes].astype(np.float32)[:, None, None]
    for step in stepper.steps_back():
        check()
        # At an edge of the tank the price may jump: down after it has been empty, and up after full.
        for n, rise in enumerate(rises):
            np.maximum(values[:, n + 1], values[:, n] + rise * low_kwh[step], out=values[:, n + 1])
        for n, rise in reversed(list(enumerate(rises))):
            np.maximum(values[:, n], values[:, n + 1] - rise * high_kwh[step], out=values[:, n])
        table[step] = np.moveaxis(mixed(values, supply.pool.step_h), 0, -1)
        offsets[step] = at_end.min() + stepper.dropped
        values += penalties[step] + leak
        values = stepper.step_back(step, values.reshape(-1, *shape[3:])).reshape(shape)
        np.minimum(values, (values + start_costs).min(axis=2, keepdims=True), out=values)
    return PricedTable(levels, prices, table, offsets)


def _reach_kwh(tank: Tank, steps: int, leak_kwh: float) -> tuple[list[float], list[float]]:
    """The least and the most that the level can have changed by the end of each step."""
    done = np.arange(1, steps + 1)
    fall, rise = (tank.high_kw * tank.drawn_per_kw).max(), -(tank.low_kw * tank.drawn_per_kw).min()
    low = np.maximum(min(tank.floor_kwh - tank.stored_kwh, 0), -fall * done)
    high = np.minimum(max(tank.top_kwh - tank.stored_kwh, 0), (rise - leak_kwh) * done)
    return np.minimum(low, -leak_kwh * done).tolist(), high.tolist()


def _with_machines(supply: Supply, tank: Tank, prices: Floats) -> Supply:
    """Each scenario becomes one for every price and mode, in which the machine is one more offer."""
    modes, scenarios = tank.modes, supply.demand_kw.shape[1]
    per_kw = tank.cost_per_kw[:, None, modes] + prices[:, None] * tank.drawn_per_kw[modes]
    offer = np.broadcast_arrays(tank.low_kw[modes], tank.high_kw[modes], per_kw)
    return supply.repeated(per_kw[0].size).with_offer(
        *(np.tile(each.reshape(len(each), -1), scenarios) for each in offer)
    )
