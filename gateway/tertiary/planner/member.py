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
    problem: Problem
    soft: SoftConstraints  # the same as when alone
    alone: Dispatch


Members = Mapping[str, Member]


@dataclass(frozen=True)
class Joint:
    objective: float
    dispatches: Mapping[str, Dispatch]
    flow_kw: Mapping[str, Floats]  # by link
    price: Mapping[str, Floats]  # by site: what one more kW of load costs, in each step

    @property
    def running(self) -> Running:
        return {name: dispatch.running for name, dispatch in self.dispatches.items()}

    @property
    def modes(self) -> Modes:
        return {name: dispatch.modes for name, dispatch in self.dispatches.items()}

    @property
    def spills(self) -> bool:
        return any(dispatch.spill_kw.any() for dispatch in self.dispatches.values())


def energy_price(members: Members) -> float:
    return min(member.soft.prices.energy for member in members.values())
