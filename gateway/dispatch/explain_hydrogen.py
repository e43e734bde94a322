"""What the operator should know about a plan's hydrogen."""

import numpy as np

from gateway.arrays import Floats
from gateway.dispatch.plan import NOTICEABLE_PCT, Plan
from gateway.dispatch.problem import Problem
from gateway.dispatch.tank import FUEL_CELL, Tank


def spare_kwh(plan: Plan, tank: Tank, step: int) -> float:
    """What its fuel cell could give beyond the plan from this step on, and the tank never run out."""
    store = tank.store
    left_kwh = store.kwh(float(plan.soc_pct[store.name][step:].min())) - tank.floor_kwh
    return max(0.0, left_kwh) * store.fuel_cell_efficiency if FUEL_CELL in tank.modes else 0.0


def most_kw(plan: Plan, tank: Tank, step: int) -> Floats:
    """What its fuel cell could give in any one step from this one on."""
    spare_kw = spare_kwh(plan, tank, step) / plan.timeline.step_h
    return np.minimum(np.maximum(plan.kw[tank.store.name], 0) + spare_kw, tank.high_kw[FUEL_CELL])


def hydrogen_notes(plan: Plan, problem: Problem) -> list[str]:
    notes = []
    for store, now in zip(problem.site.hydrogen, problem.hydrogen_states, strict=True):
        notes += [
            f'The {machine} of "{store.name}" is not available, so the plan does without it.'
            for machine, rated_kw, available in (
                ("electrolyser", store.electrolyser_kw, now.electrolyser_available),
                ("fuel cell", store.fuel_cell_kw, now.fuel_cell_available),
            )
            if rated_kw and not available
        ]
        if not store.soc_min_pct - NOTICEABLE_PCT <= now.soc_pct <= store.soc_max_pct + NOTICEABLE_PCT:
            notes.append(
                f'Tank "{store.name}" is at {now.soc_pct:.1f} %, outside its band of '
                f"{store.soc_min_pct:g} to {store.soc_max_pct:g} %."
            )
        short_pct = min(now.soc_pct, store.soc_max_pct) - plan.soc_pct[store.name][-1]
        if problem.site.dispatch.end_soc == "initial" and short_pct > NOTICEABLE_PCT:
            notes.append(
                f'Tank "{store.name}" ends {short_pct:.1f} points below its initial level: '
                "it cannot be reached without shedding load or at a sensible cost."
            )
    return notes
