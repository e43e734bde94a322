"""A cluster's commitment: find the flows as if gensets were divisible, and commit each site to them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from gateway.arrays import Flags, Floats
from gateway.dispatch.cluster.joint import Member, Running, dispatch_jointly, import_kw
from gateway.dispatch.cluster.result import Link
from gateway.dispatch.commitment.fuel import commitments
from gateway.dispatch.steering import steer
from gateway.forecast.forecast import Forecast
from gateway.site.model import Genset, Tie
from gateway.site.ports import port_names, with_ports

_USUAL_RUN_H = 3  # over which a start's cost is spread
_ALL_TIES = Tie(name="\nties", import_kw=1e7, export_kw=1e7)  # no asset's name holds a line break


def guided(members: Mapping[str, Member], links: Sequence[Link], *, equalise: bool) -> Running:
    divisible = {name: _divisible(member) for name, member in members.items()}
    always = {name: ~member.steering.barred for name, member in members.items()}
    flow_kw = dispatch_jointly(divisible, links, always, equalise=equalise).flow_kw
    return {
        name: _committed(member, import_kw(name, links, flow_kw, member.problem.timeline.steps))
        for name, member in members.items()
    }


def _divisible(member: Member) -> Member:
    def at_full_load(genset: Genset) -> Genset:
        litres = genset.litres_per_h(genset.rated_kw) / genset.rated_kw
        price = genset.full_load_cost_per_kwh + genset.start_cost / (_USUAL_RUN_H * genset.rated_kw)
        litres = max(litres, 1e-9)
        return structs.replace(
            genset, min_kw=0.0, fuel_idle_l_per_h=0.0, fuel_l_per_kwh=litres, fuel_price_per_l=price / litres
        )

    site = member.problem.site
    return replace(
        member,
        problem=replace(
            member.problem, site=structs.replace(site, genset=tuple(map(at_full_load, site.genset)))
        ),
    )


def _committed(member: Member, exchange_kw: Floats) -> Flags:
    problem = member.problem
    if member.steering.barred.all():
        return np.zeros_like(member.steering.barred)
    site = with_ports(structs.replace(problem.site, tie=(_ALL_TIES,)))
    ports = zip(port_names(_ALL_TIES.name), (exchange_kw, -exchange_kw), strict=True)
    port_kw = {name: np.tile(np.maximum(kw, 0), (problem.forecast.scenarios, 1)) for name, kw in ports}
    problem = replace(
        problem, site=site, forecast=Forecast(problem.timeline, {**problem.forecast.scenarios_kw, **port_kw})
    )
    return commitments(problem, steer(problem, firm=True))[0].running
