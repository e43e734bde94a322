"""The last rung for a caller who needs a plan: the fallback rule, played over the forecast."""

import math
from dataclasses import replace

import numpy as np

from gateway.secondary.control.memory import Memory, Now
from gateway.secondary.control.single_bus import decide_on_bus
from gateway.secondary.dispatch.explain import genset_runs, shedding_notes
from gateway.secondary.dispatch.plan import Plan, priced_plan
from gateway.secondary.dispatch.problem import Problem
from gateway.secondary.plant import BatteryReading, GensetReading, Snapshot, TankReading
from gateway.site.tank import TankStore


def plan_by_rules(problem: Problem, note: str) -> Plan:
    """For a problem whose gensets start stopped and rested."""
    site, line = problem.site, problem.timeline
    expected = problem.forecast.expected().scenarios_kw
    soc = dict(problem.state.soc_pct)
    gensets = {name: GensetReading(fuel_l=state.fuel_l) for name, state in problem.state.gensets.items()}
    tanks = dict(problem.state.tanks)
    kw = {name: np.zeros(line.steps) for name in site.asset_names}
    soc_pct = {name: np.zeros(line.steps) for name in (*soc, *tanks)}
    running = {name: np.zeros(line.steps, dtype=bool) for name in gensets}
    memory = Memory()
    for step, time_s in enumerate(line.times_s.tolist()):
        readings = {name: float(values[0, step]) for name, values in expected.items()}
        banks = {name: BatteryReading(pct) for name, pct in soc.items()}
        blocked_s = {name: math.inf for name in problem.state.blocked_min if problem.blocked(name)[step]}
        snapshot = Snapshot(readings, {**banks, **gensets, **tanks}, blocked_s=blocked_s)
        decision = decide_on_bus(site, snapshot, None, memory, Now(time_s, time_s, line.step_s))
        memory, commands = decision.memory, decision.commands
        for name, power in commands.kw.items():
            kw[name][step] = power
        for bank in site.battery:
            drawn_kwh = line.step_h * bank.drawn_kw(commands.kw[bank.name])
            soc[bank.name] = soc[bank.name] * bank.retention(line.step_h) - drawn_kwh / bank.kwh(1)
            soc_pct[bank.name][step] = soc[bank.name]
        for store in site.hydrogen:
            tanks[store.name] = _after(store, tanks[store.name], commands.kw[store.name], line.step_h)
            soc_pct[store.name][step] = tanks[store.name].soc_pct
        for genset in site.genset:
            on = running[genset.name][step] = genset.name in commands.running
            fuel_l = gensets[genset.name].fuel_l
            if on and fuel_l is not None:
                fuel_l -= genset.litres_per_h(commands.kw[genset.name]) * line.step_h
            gensets[genset.name] = GensetReading(on, fuel_l=fuel_l)
    plan = priced_plan(problem, kw, soc_pct, running)
    runs = genset_runs(plan, problem)
    return replace(plan, made_by="rules", runs=runs, notes=(note, *shedding_notes(plan, problem)))


def _after(store: TankStore, before: TankReading, kw: float, hours: float) -> TankReading:
    soc_pct = before.soc_pct * store.retention(hours) - hours * store.drawn_kw(kw) / store.kwh(1)
    return replace(before, soc_pct=soc_pct, mode=store.mode_at(kw))
