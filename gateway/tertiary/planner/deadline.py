"""A cluster's plan under a deadline."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from gateway.common.errors import PlanningError
from gateway.secondary.dispatch.problem import Problem
from gateway.site.fleet import Cluster
from gateway.tertiary.planner.planner import plan_cluster
from gateway.tertiary.planner.result import ClusterPlan, Link

_DEADLINE_S = 60


def solve_cluster(
    cluster: Cluster, problems: Mapping[str, Problem], links: Sequence[Link], *, thorough: bool = False
) -> ClusterPlan:
    """Raises PlanningError, whatever went wrong: no site's report may stop the other clusters."""
    deadline = time.monotonic() + _DEADLINE_S
    timed = {
        site: replace(p, out_of_time=lambda: time.monotonic() > deadline) for site, p in problems.items()
    }
    try:
        return plan_cluster(timed, links, equalise=cluster.equalise, thorough=thorough or cluster.thorough)
    except PlanningError:
        raise
    except Exception as error:
        raise PlanningError(f"{type(error).__name__}: {error}") from error
