"""A cluster's plan under a deadline."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from gateway.secondary.dispatch.deadline import within_deadline
from gateway.secondary.dispatch.problem import Problem
from gateway.site.fleet import Cluster
from gateway.tertiary.planner.planner import plan_cluster
from gateway.tertiary.planner.result import ClusterPlan, Link

_DEADLINE_S = 60


def solve_cluster(
    cluster: Cluster, problems: Mapping[str, Problem], links: Sequence[Link], *, thorough: bool = False
) -> ClusterPlan:
    """The cluster's plan, within a minute. Raises PlanningError."""

    def plan(is_late: Callable[[], bool]) -> ClusterPlan:
        timed = {site: replace(problem, out_of_time=is_late) for site, problem in problems.items()}
        return plan_cluster(timed, links, equalise=cluster.equalise, thorough=thorough or cluster.thorough)

    return within_deadline(_DEADLINE_S, plan)
