"""The sites as the cluster's planner sees them, and one dispatch of them all."""

from collections.abc import Mapping
from dataclasses import dataclass

from gateway.common.arrays import Flags, Floats, Ints
from gateway.secondary.dispatch.assets.part import Dispatch
from gateway.secondary.dispatch.problem import Problem
from gateway.secondary.dispatch.soft_constraints import SoftConstraints

Running = Mapping[str, Flags]  # by site: [genset, step]
Modes = Mapping[str, Ints]  # by site: [tank, step]


@dataclass(frozen=True)
class Member:
    """One site of a cluster, with the dispatch that it would make alone."""

    problem: Problem
    soft: SoftConstraints  # the same as when alone
    alone: Dispatch


Members = Mapping[str, Member]


@dataclass(frozen=True)
class Joint:
    """A dispatch of all sites and ties together."""

    objective: float
    dispatches: Mapping[str, Dispatch]
    flow_kw: Mapping[str, Floats]  # by link
    price: Mapping[str, Floats]  # by site: what one more kW of load costs, in each step

    @property
    def running(self) -> Running:
        """Each site's genset schedule, as [genset, step]."""
        return {name: dispatch.running for name, dispatch in self.dispatches.items()}

    @property
    def modes(self) -> Modes:
        """Each site's tank modes, as [tank, step]."""
        return {name: dispatch.modes for name, dispatch in self.dispatches.items()}

    @property
    def spills(self) -> bool:
        """Whether any site has genset output that nothing can take."""
        return any(dispatch.spill_kw.any() for dispatch in self.dispatches.values())


def energy_price(members: Members) -> float:
    """Return the lowest of the sites' reference prices per kWh."""
    return min(member.soft.prices.energy for member in members.values())
