"""The cost model as a mixed-integer program for HiGHS: the judge of the planner.

It is written from the cost model's equations and shares no code with the planner.
"""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from gateway.arrays import Floats
from gateway.site.fleet import Line
from gateway.site.model import Site


@dataclass(frozen=True)
class PeerPlan:
    cost: float  # infinite if HiGHS found no plan
    bound: float  # no plan can cost less
    seconds: float  # in the solver; building the model in Python is not counted


def highs_plan(
    site: Site,
    kw: Mapping[str, Floats],
    step_h: float,
    *,
    prices: tuple[Floats, Floats] | None = None,
    gap: float = 0.01,
    one_way: bool = False,
    limit_s: float = 120.0,
) -> PeerPlan:
    """`one_way` adds the binaries that bar cross-charging. They only slow HiGHS where banks are alike."""
    model = _model(gap, limit_s)
    _balance(model, site, kw, _supply(model, site, kw, step_h, prices, one_way))
    return _solved(model, has_integers=bool(site.genset or one_way))


def highs_cluster_plan(
    sites: Mapping[str, tuple[Site, Mapping[str, Floats]]],
    lines: Sequence[Line],
    step_h: float,
    gap: float,
    limit_s: float,
) -> PeerPlan:
    """Sites joined by ties. A utility grid must have flat prices.

    Nothing bars a flow both ways or round a loop, so the bound holds for any stricter model.
    """
    model = _model(gap, limit_s)
    supply = {
        name: _supply(model, site, kw, step_h, _flat_prices(site, kw), False)
        for name, (site, kw) in sites.items()
    }
    for line in lines:
        for sender, receiver in (line.sites, line.sites[::-1]):
            for leaving, arriving in zip(supply[sender], supply[receiver], strict=True):
                sent = model.addVariable(0, line.limit_kw)
                leaving.append(-sent)
                arriving.append(line.efficiency * sent)
    for name, (site, kw) in sites.items():
        _balance(model, site, kw, supply[name])
    return _solved(model, has_integers=any(site.genset for site, _ in sites.values()))


def _flat_prices(site: Site, kw: Mapping[str, Floats]) -> tuple[Floats, Floats] | None:
    if not site.grid:
        return None
    ((_, buy),), ((_, sell),) = site.grid.import_price_per_kwh, site.grid.export_price_per_kwh
    steps = len(next(iter(kw.values())))
    return np.full(steps, buy), np.full(steps, sell)


def _model(gap: float, limit_s: float) -> Any:
    model = highspy.Highs()
    for option, value in {
        "output_flag": False,
        "threads": 1,
        "mip_rel_gap": gap,
        "time_limit": limit_s,
    }.items():
        model.setOptionValue(option, value)
    return model


def _supply(
    model: Any,
    site: Site,
    kw: Mapping[str, Floats],
    step_h: float,
    prices: tuple[Floats, Floats] | None,
    one_way: bool,
) -> list[list[Any]]:
    """The terms that feed the site, step by step."""
    steps = range(len(next(iter(kw.values()))))
    supply: list[list[Any]] = [[] for _ in steps]
    for t in steps:
        supply[t] += [model.addVariable(0, kw[source.name][t]) for source in site.renewables]
        supply[t] += [
            model.addVariable(0, kw[load.name][t], step_h * load.unserved_cost_per_kwh) for load in site.load
        ]
        if site.grid and prices:
            supply[t].append(model.addVariable(0, site.grid.import_kw, step_h * prices[0][t]))
            supply[t].append(-model.addVariable(0, site.grid.export_kw, -step_h * prices[1][t]))
    _add_batteries(model, site, supply, step_h, one_way)
    _add_gensets(model, site, supply, step_h)
    return supply


def _balance(model: Any, site: Site, kw: Mapping[str, Floats], supply: list[list[Any]]) -> None:
    for t, terms in enumerate(supply):
        model.addConstr(model.qsum(terms) == sum(float(kw[load.name][t]) for load in site.load))


def _solved(model: Any, *, has_integers: bool) -> PeerPlan:
    began = time.perf_counter()
    model.run()
    seconds = time.perf_counter() - began
    info = model.getInfo()
    cost = info.objective_function_value if info.primal_solution_status == 2 else math.inf
    return PeerPlan(cost, info.mip_dual_bound if has_integers else cost, seconds)


def _add_batteries(model: Any, site: Site, supply: list[list[Any]], step_h: float, one_way: bool) -> None:
    charging = [model.addBinary() for _ in supply] if one_way else []
    for bank in site.battery:
        start = bank.capacity_kwh * bank.start_soc_pct / 100
        kept = 1 - bank.self_discharge_pct_per_day / 100 * step_h / 24
        before: Any = start
        for t, terms in enumerate(supply):
            charge = model.addVariable(0, bank.charge_kw)
            discharge = model.addVariable(0, bank.discharge_kw, step_h * bank.wear_cost_per_kwh)
            energy = model.addVariable(
                *(bank.capacity_kwh * pct / 100 for pct in (bank.soc_min_pct, bank.soc_max_pct))
            )
            gained = step_h * bank.charge_efficiency * charge - step_h / bank.discharge_efficiency * discharge
            model.addConstr(energy - gained - kept * before == 0)
            if one_way:
                model.addConstr(charge <= bank.charge_kw * charging[t])
                model.addConstr(discharge + bank.discharge_kw * charging[t] <= bank.discharge_kw)
            terms += [discharge, -charge]
            before = energy
        if site.dispatch.end_soc == "initial":
            model.addConstr(before >= start)


def _add_gensets(model: Any, site: Site, supply: list[list[Any]], step_h: float) -> None:
    for genset in site.genset:
        run, rest = (
            math.ceil(minutes / 60 / step_h) for minutes in (genset.min_run_min, genset.min_stop_min)
        )
        price = genset.fuel_price_per_l
        on = [model.addBinary(step_h * genset.fuel_idle_l_per_h * price) for _ in supply]
        starts = [model.addVariable(0, 1, genset.start_cost) for _ in supply]
        litres = []
        for t, terms in enumerate(supply):
            output = model.addVariable(0, genset.rated_kw, step_h * genset.fuel_l_per_kwh * price)
            model.addConstr(output <= genset.rated_kw * on[t])
            model.addConstr(output >= genset.min_kw * on[t])
            model.addConstr(starts[t] >= (on[t] - on[t - 1] if t else on[t]))
            if run > 1:
                model.addConstr(model.qsum(starts[max(0, t - run + 1) : t + 1]) <= on[t])
            if rest > 1 and t > 0:
                first = max(0, t - rest)
                model.addConstr(model.qsum(starts[first + 1 : t + 1]) + on[first] <= 1)
            terms.append(output)
            litres.append(step_h * genset.fuel_idle_l_per_h * on[t] + step_h * genset.fuel_l_per_kwh * output)
        if genset.start_fuel_l is not None:
            model.addConstr(model.qsum(litres) <= genset.start_fuel_l)
