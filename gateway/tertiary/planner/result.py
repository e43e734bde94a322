"""What a cluster's planner is given, and what it returns. This module loads no solver."""

from collections.abc import Mapping
from dataclasses import dataclass

from gateway.common.arrays import Floats
from gateway.secondary.dispatch.plan import Plan


@dataclass(frozen=True)
class Link:
    """A tie. Its flow is measured where the power leaves, and is positive from `first` to `second`."""

    name: str
    first: str
    second: str
    forward_kw: float
    reverse_kw: float
    efficiency: float
    agreed_kw: tuple[float, ...] = ()  # the flow of the first steps, which is promised already


@dataclass(frozen=True)
class ClusterPlan:
    """The planned tie flows, with each site's plan in the cluster and alone."""

    flow_kw: Mapping[str, Floats]  # by link
    plans: Mapping[str, Plan]  # by site; each cost is the site's own, with nothing paid for exchange
    alone: Mapping[str, Plan]  # the same sites with no ties
