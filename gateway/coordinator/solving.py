"""A cluster's plan under a deadline."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from gateway.dispatch.cluster.planner import plan_cluster
from gateway.dispatch.cluster.result import ClusterPlan, Link
from gateway.dispatch.problem import Problem
from gateway.errors import PlanningError
from gateway.site.fleet import Cluster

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
