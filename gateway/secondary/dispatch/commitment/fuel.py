"""Commitment within the fuel at hand.

A tank that would run dry is rationed by a shadow price on its fuel, so that the litres go where
they save the most. No plan counts on a delivery.
"""

from dataclasses import replace

import numpy as np

from gateway.common.arrays import Floats, spans
from gateway.secondary.dispatch.commitment.result import Commitment
from gateway.secondary.dispatch.commitment.search import search
from gateway.secondary.dispatch.problem import Problem, column
from gateway.secondary.dispatch.soft_constraints import SoftConstraints

_HALVINGS = 6


def commitments(problem: Problem, soft: SoftConstraints) -> list[Commitment]:
    """Return one commitment or, where fuel is short, the nearest on either side of the fuel limit."""
    gensets = problem.site.genset
    price = column(gensets, "fuel_price_per_l")
    fuel_l = np.array([[np.inf if state.fuel_l is None else state.fuel_l] for state in problem.genset_states])
    over = search(problem, soft, price)
    short = _litres(problem, over).sum(axis=1, keepdims=True) > fuel_l
    if not short.any():
        return [over]
    kwh_per_l = np.array([[g.rated_kw / max(g.litres_per_h(g.rated_kw), 1e-9)] for g in gensets])
    low = np.maximum(price, 0.1 * soft.prices.energy * kwh_per_l)
    high = np.maximum(2 * soft.prices.shed.max(initial=0) * kwh_per_l, 2 * low)
    if soft.tanks:
        problem = replace(problem, rough=True)
    found = []
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        tried = search(problem, soft, np.where(short, middle, price))
        too_much = _litres(problem, tried).sum(axis=1, keepdims=True) > fuel_l
        low, high = np.where(too_much, middle, low), np.where(short & ~too_much, middle, high)
        short |= too_much  # another genset may have taken over, beyond its own tank
        if too_much.any():
            over = tried
        else:
            found = [tried]
    dry = _until_dry(problem, over, fuel_l)
    if len(gensets) > 1:
        # No price makes a genset serve only a part of an even load. So let the others take over from it.
        spent = np.maximum.accumulate(over.running & ~dry.running, axis=1)
        relieved = search(problem, replace(soft, barred=soft.barred | spent), price)
        found.append(_until_dry(problem, relieved, fuel_l))
    return [*found, dry]


def _litres(problem: Problem, commitment: Commitment) -> Floats:
    gensets = problem.site.genset
    idle = column(gensets, "fuel_idle_l_per_h") * commitment.running
    return (idle + column(gensets, "fuel_l_per_kwh") * commitment.genset_kw) * problem.timeline.step_h


def _until_dry(problem: Problem, commitment: Commitment, fuel_l: Floats) -> Commitment:
    line, litres = problem.timeline, _litres(problem, commitment)
    running = commitment.running.copy()
    for row, genset in enumerate(problem.site.genset):
        before_l = np.cumsum(litres[row]) - litres[row]
        running[row] &= before_l + genset.litres_per_h(genset.min_kw) * line.step_h < fuel_l[row]
        for begin, end in spans(running[row])[-1:]:
            started_here = begin > 0 or not problem.genset_states[row].running
            if started_here and end < line.steps and end - begin < line.steps_in(genset.min_run_min):
                running[row, begin:end] = False
    return replace(commitment, running=running, alternatives=())
