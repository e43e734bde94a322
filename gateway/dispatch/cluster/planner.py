"""A cluster's plan: a few commitments, each judged by one joint dispatch."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from gateway.dispatch.assets.part import Dispatch
from gateway.dispatch.cluster.guided import guided
from gateway.dispatch.cluster.improve import improved
from gateway.dispatch.cluster.joint import Joint, Member, Running, dispatch_jointly
from gateway.dispatch.cluster.result import ClusterPlan, Link
from gateway.dispatch.plan import Plan, priced_plan
from gateway.dispatch.planner import steered_dispatch
from gateway.dispatch.problem import Problem
from gateway.errors import PlanningError


def plan_cluster(
    problems: Mapping[str, Problem], links: Sequence[Link], *, equalise: bool, thorough: bool
) -> ClusterPlan:
    """The problems share one timeline. `thorough` also searches among genset runs. Raises PlanningError."""
    members, alone = {}, {}
    for name, problem in problems.items():
        steering, alone[name] = steered_dispatch(problem)
        members[name] = Member(replace(problem, tie_kw=_reach_kw(name, links)), steering)
    alone_plans = {name: _plan(problems[name], dispatch) for name, dispatch in alone.items()}
    if not links:
        return ClusterPlan({}, alone_plans, alone_plans)

    def solve(running: Running) -> Joint | None:
        with suppress(PlanningError):
            return dispatch_jointly(members, links, running, equalise=equalise)
        return None

    tried: list[Joint] = []
    with suppress(PlanningError):
        tried += filter(None, [solve(guided(members, links, equalise=equalise))])
    if thorough or not tried or tried[0].objective > sum(dispatch.objective for dispatch in alone.values()):
        tried += filter(None, [solve({name: dispatch.running for name, dispatch in alone.items()})])
    if not tried:
        raise PlanningError("no joint dispatch was found")
    best = improved(members, tried, solve) if thorough else min(tried, key=lambda joint: joint.objective)
    plans = {name: _plan(problems[name], dispatch) for name, dispatch in best.dispatches.items()}
    return ClusterPlan(best.flow_kw, plans, alone_plans)


def _reach_kw(site: str, links: Sequence[Link]) -> float:
    own = [link for link in links if site in (link.first, link.second)]
    return sum(max(link.forward_kw, link.reverse_kw, *map(abs, link.agreed_kw)) for link in own)


def _plan(problem: Problem, dispatch: Dispatch) -> Plan:
    running = {genset.name: on for genset, on in zip(problem.site.genset, dispatch.running, strict=True)}
    return priced_plan(problem, dispatch.kw, dispatch.soc_pct, running)
