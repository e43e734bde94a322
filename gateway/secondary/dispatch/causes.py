"""Why each genset run is in a plan."""

import numpy as np

from gateway.common.arrays import Floats
from gateway.secondary.dispatch.plan import Cause, Plan
from gateway.secondary.dispatch.problem import Problem
from gateway.secondary.dispatch.soft_constraints import SoftConstraints
from gateway.secondary.dispatch.tank import Tank


def banks_kwh(plan: Plan, problem: Problem) -> Floats:
    """Return the planned stored energy at the end of each step, as [bank, step]."""
    banks = problem.site.battery
    return np.array([plan.soc_pct[bank.name] * bank.capacity_kwh / 100 for bank in banks])


def cause_of_run(
    plan: Plan, problem: Problem, soft: SoftConstraints, row: int, begin: int, end: int
) -> Cause:
    """Return why the genset in `row` runs from step `begin` up to `end`.

    The cause is what would go wrong without this run.
    """
    site, pool = problem.site, soft.pool
    if begin == 0 and problem.obliged[row, end - 1]:
        return Cause("minimum-run")
    output_kw = np.zeros(plan.timeline.steps)
    output_kw[begin:end] = plan.kw[site.genset[row].name][begin:end]
    others_kw = np.full(plan.timeline.steps, site.grid.import_kw if site.grid else 0.0)
    for other, genset in enumerate(site.genset):
        others_kw += genset.rated_kw * plan.running[genset.name] * (other != row)
    others_kw += sum(_most_kw(plan, tank, begin) for tank in soft.tanks)
    lacking_kw = (problem.net_load_kw - others_kw - pool.discharge_kw)[begin:end]
    if lacking_kw.max() > 0:
        step = begin + int(lacking_kw.argmax())
        load_kw = float(problem.demand_kw[:, step].sum())
        return Cause("peak", plan.timeline.time_s(step), load_kw, float(lacking_kw.max()))
    if site.grid and (problem.import_price[begin:end] > site.genset[row].marginal_cost_per_kwh).any():
        return Cause("dear-grid")
    if not site.battery:
        return Cause("cheapest")
    # Without the run, a tank that it charges would stop charging first.
    taken_kw = sum(np.maximum(-plan.kw[tank.store.name], 0) for tank in soft.tanks)
    output_kw = np.maximum(output_kw - taken_kw, 0)
    battery_kw = sum(plan.kw[bank.name] for bank in site.battery) + np.zeros(plan.timeline.steps)
    lost_kwh = np.cumsum(pool.gain_kwh(battery_kw) - pool.gain_kwh(battery_kw + output_kw))
    without_kwh = banks_kwh(plan, problem).sum(axis=0) - lost_kwh
    full = soft.full_charge_step
    for level, key in ((pool.floor_kwh, "empty"), (pool.floor_kwh + site.reserve_kwh, "reserve")):
        low = np.flatnonzero(without_kwh[begin:] < level)
        if len(low) and (full is None or not begin <= full < begin + low[0]):
            in_tanks_kwh = sum(_spare_kwh(plan, tank, begin) for tank in soft.tanks)
            if site.dispatch.end_soc != "initial" and in_tanks_kwh >= level - without_kwh[begin:].min():
                return Cause("cheapest")
            step = begin + int(low[0])
            early = "early-quiet" if problem.quiet[row, step] else "early-cheaper"
            return Cause(key, plan.timeline.time_s(step + 1), early=early if step >= end else None)
    if full is not None and begin <= full:
        return Cause("full-charge")
    if soft.tanks and not output_kw.any():
        return Cause("cheapest")
    if site.dispatch.end_soc == "initial":
        return Cause("end-charge")
    if problem.forecast.scenarios > 1:
        return Cause("hedge")
    return Cause("store")


def _spare_kwh(plan: Plan, tank: Tank, step: int) -> float:
    """Return what the tank could deliver beyond the plan from this step on, without running out."""
    return tank.spare_kwh(tank.store.kwh(float(plan.soc_pct[tank.store.name][step:].min())))


def _most_kw(plan: Plan, tank: Tank, step: int) -> Floats:
    """Return the most that the tank could deliver in any one step from this one on."""
    spare_kw = _spare_kwh(plan, tank, step) / plan.timeline.step_h
    return np.minimum(np.maximum(plan.kw[tank.store.name], 0) + spare_kw, tank.high_kw.max())
