"""What each site gains from its ties, once the energy that it trades is paid for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from gateway.common.arrays import Floats
from gateway.secondary.dispatch.plan import Plan
from gateway.secondary.dispatch.problem import Problem
from gateway.site.fleet import Line
from gateway.site.model import Site
from gateway.tertiary.planner.result import ClusterPlan


@dataclass(frozen=True)
class Gain:
    """One site's costs alone and in the cluster, and its net gain after payments and stored energy."""

    alone_cost: float
    cost: float
    paid: float  # to its neighbours; negative where they pay it
    more_stored_kwh: float  # at the end, than when alone
    gain: float


def _stored_kwh(site: Site, soc_pct: Mapping[str, float]) -> float:
    """Return the energy in the banks, plus what the tanks would deliver.

    Without the tanks, a site that had sold their contents would seem to gain.
    """
    banks_kwh = sum(bank.kwh(soc_pct[bank.name]) for bank in site.battery)
    return banks_kwh + sum(tank.kwh(soc_pct[tank.name]) * tank.output_efficiency for tank in site.tanks)


def settled(
    lines: Sequence[Line],
    flow_kw: Mapping[str, Floats],
    step_h: float,
    sites: Mapping[str, tuple[float, float, float]],
) -> dict[str, Gain]:
    """Return each site's gain after paying for these flows.

    `sites` has each one's cost alone, its cost in the cluster, and how many more kWh it has stored.
    """
    paid = dict.fromkeys(sites, 0.0)
    for tie in lines:
        # The receiver pays for what arrives.
        amount = float(np.sum(flow_kw[tie.name])) * step_h * tie.efficiency * tie.price_per_kwh
        paid[tie.sites[0]] -= amount
        paid[tie.sites[1]] += amount
    price = fmean([tie.price_per_kwh for tie in lines] or [0.0])
    return {
        site: Gain(alone, cost, paid[site], more_kwh, alone - cost - paid[site] + price * more_kwh)
        for site, (alone, cost, more_kwh) in sites.items()
    }


def gains(problems: Mapping[str, Problem], plan: ClusterPlan, lines: Sequence[Line]) -> dict[str, Gain]:
    """Return each site's expected gain over the plan's horizon."""

    def end_kwh(site: str, own: Plan) -> float:
        return _stored_kwh(problems[site].site, {name: float(pct[-1]) for name, pct in own.soc_pct.items()})

    sites = {
        site: (alone.cost, plan.plans[site].cost, end_kwh(site, plan.plans[site]) - end_kwh(site, alone))
        for site, alone in plan.alone.items()
    }
    return settled(lines, plan.flow_kw, next(iter(problems.values())).timeline.step_h, sites)
