"""One commitment: the backward pass over all scenarios, then a walk through the expected one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gateway.arrays import Flags, Floats
from gateway.dispatch.commitment.states import States, genset_states
from gateway.dispatch.commitment.supply import IMPOSSIBLE, Supply, supply_for
from gateway.dispatch.commitment.values import PARTIAL_OUTPUTS, Levels, cost_to_go
from gateway.dispatch.levelling import Levelling
from gateway.dispatch.problem import Problem, column
from gateway.dispatch.steering import Steering
from gateway.errors import PlanningError

# A known future has sharp edges between one more run and none; a spread blurs them anyway.
_LEVELS_KNOWN, _LEVELS_SPREAD, _FEWEST_LEVELS = 500, 100, 24
_AIMED_CELLS, _MOST_CELLS = 2_000_000, 25_000_000  # in the value table, at four bytes each


@dataclass(frozen=True)
class Commitment:
    running: Flags  # [genset, step]
    # What the pooled model expects along the way:
    genset_kw: Floats  # [genset, step]
    unserved_kw: Floats
    stored_kwh: Floats


def search(problem: Problem, steering: Steering, fuel_price: Floats) -> Commitment:
    site = problem.site
    states, first = genset_states(problem, steering.barred)
    levels = Levels.over(steering.pool, _level_count(problem, states))
    supply = supply_for(problem, steering, states.lineups, fuel_price)
    table = cost_to_go(supply, states, levels, steering.targets, problem.check_deadline)
    if problem.forecast.scenarios > 1:
        expected = replace(problem, forecast=problem.forecast.expected())
        supply = supply_for(expected, steering, states.lineups, fuel_price)
    path, battery_kw, stored_kwh = _walk(supply, states, levels, table, first, steering.levelling)
    lineup = states.lineup_of[path]
    running = states.lineups[lineup].T
    taken = supply.taken_kw(lineup, battery_kw)
    gensets = len(site.genset)
    return Commitment(
        running,
        taken[:gensets] + column(site.genset, "min_kw") * running,
        taken[gensets : gensets + len(site.load)].sum(axis=0),
        stored_kwh,
    )


def _level_count(problem: Problem, states: States) -> int:
    rows = problem.timeline.steps * max(
        len(states.lineup_of), problem.forecast.scenarios * len(states.lineups)
    )
    if rows * _FEWEST_LEVELS > _MOST_CELLS:
        raise PlanningError("the gensets' minimum times span too many steps; lengthen step_min")
    wanted = _LEVELS_KNOWN if problem.forecast.scenarios == 1 else _LEVELS_SPREAD
    return min(wanted, max(_AIMED_CELLS // rows, _LEVELS_SPREAD), _MOST_CELLS // rows)


def _walk(
    supply: Supply, states: States, levels: Levels, table: Floats, state: int, levelling: Levelling
) -> tuple[list[int], Floats, Floats]:
    """Take the best move at each step from the exact energy: states, battery power, stored energy."""
    pool, cell, count = supply.pool, levels.cell_kwh, len(levels.kwh)
    fall, rise = levels.reach(pool)
    lowest, floor, top = levels.kwh[[0, levels.floor, levels.top]]
    powers = supply.telling_powers_kw(slice(None), PARTIAL_OUTPUTS)[:, 0]
    # The moves on offer: to any level within reach, staying put, and the powers at which the cost bends.
    reach = np.arange(-fall, rise + 2)
    kw = np.zeros((powers.shape[1], len(reach) + 1 + powers.shape[2]))
    numbers, stored, to_level_kwh = np.arange(count), pool.stored_kwh, levelling.needed_kwh
    path, battery_kw, stored_kwh = [], [], []
    for step, values in enumerate(table):
        stored = max(stored * pool.retention, lowest)
        kw[:, : len(reach)] = pool.power_kw(lowest - stored + cell * (int((stored - lowest) / cell) + reach))
        kw[:, len(reach) + 1 :] = powers[step]
        cost = supply.cost(slice(step, step + 1), kw)[0, 0]
        after = stored + pool.gain_kwh(kw)
        cost[(after < min(floor, stored) - 1e-6 * cell) | (after > max(top, stored) + 1e-6 * cell)] = (
            IMPOSSIBLE
        )
        if to_level_kwh > 0:
            cost -= levelling.reward_per_kwh * np.minimum(
                np.abs(after - stored), min(to_level_kwh, levelling.step_kwh)
            )
        position = (after - lowest) / cell
        best = (math.inf, 0, 0, 0)
        for move, start_cost in states.moves[state]:
            lineup = states.lineup_of[move]
            total = cost[lineup] + np.interp(position[lineup], numbers, values[move])
            choice = int(total.argmin())
            best = min(best, (total[choice] + start_cost, move, lineup, choice))
        _, state, lineup, choice = best
        to_level_kwh -= min(abs(after[lineup, choice] - stored), levelling.step_kwh)
        stored = float(after[lineup, choice])
        path.append(state)
        battery_kw.append(kw[lineup, choice])
        stored_kwh.append(stored)
    return path, np.array(battery_kw), np.array(stored_kwh)
