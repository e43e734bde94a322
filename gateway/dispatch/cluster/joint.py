"""All sites of a cluster in one linear program, with the gensets' on and off already decided."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from gateway.arrays import Flags, Floats, Ints
from gateway.dispatch.assets.battery import Batteries
from gateway.dispatch.assets.part import Dispatch
from gateway.dispatch.cluster.result import Link
from gateway.dispatch.convex import SiteModel, solve_models
from gateway.dispatch.problem import Problem
from gateway.dispatch.program import Program
from gateway.dispatch.steering import Steering

Running = Mapping[str, Flags]  # by site: [genset, step]
_THROUGHPUT_SHARE = 5e-3  # of the price of energy; keeps a tie from carrying power for nothing
_APART_SHARE = 0.004  # of the price of energy, per hour, for each kWh that a site stands off the mean
_RESOLVES = 3


@dataclass(frozen=True)
class Member:
    problem: Problem
    steering: Steering


@dataclass(frozen=True)
class Joint:
    objective: float
    dispatches: dict[str, Dispatch]
    flow_kw: dict[str, Floats]
    price: dict[str, Floats]  # by site: what one more kW of load costs, in each step

    @property
    def running(self) -> Running:
        return {name: dispatch.running for name, dispatch in self.dispatches.items()}


def import_kw(site: str, links: Sequence[Link], flow_kw: Mapping[str, Floats], steps: int) -> Floats:
    """What all of a site's ties bring in."""
    total = np.zeros(steps)
    for link in links:
        if site in (link.first, link.second):
            inward = flow_kw[link.name] * (1 if site == link.second else -1)
            total += np.where(inward > 0, inward * link.efficiency, inward)
    return total


def dispatch_jointly(
    members: Mapping[str, Member], links: Sequence[Link], running: Running, *, equalise: bool
) -> Joint:
    """Raises PlanningError."""
    steps = next(iter(members.values())).problem.timeline.steps
    noise_kw = 1e-4 * fmean(member.problem.power_scale_kw for member in members.values())
    senders = np.array([(link.first, link.second) for link in links])
    caps_kw = np.full((len(links), 2, steps), np.inf)
    for _ in range(_RESOLVES):
        joint, ways_kw = _solve(members, links, running, caps_kw, equalise=equalise)
        # The linear model would burn a surplus by sending it both ways, or shed for a dearer load next door.
        kept_kw = np.maximum(ways_kw - ways_kw[:, ::-1], 0)
        for name, member in members.items():
            sent_kw = kept_kw[senders == name].sum(axis=0) + 1e-12
            shed_kw = _protected_shed_kw(member, joint.dispatches[name])
            kept_kw[senders == name] *= np.clip(1 - shed_kw / sent_kw, 0, 1)
        wrong = (ways_kw - kept_kw > noise_kw).any(axis=(0, 1))
        if not wrong.any():
            break
        caps_kw = np.where(wrong, kept_kw, np.where(kept_kw > 0, caps_kw, 0.0))
    return joint


def _protected_shed_kw(member: Member, dispatch: Dispatch) -> Floats:
    problem = member.problem
    served_kw = np.array([dispatch.kw[load.name] for load in problem.site.load]).reshape(
        problem.load_kw.shape
    )
    return (problem.load_kw - served_kw)[member.steering.prices.protected].sum(axis=0)


def _solve(
    members: Mapping[str, Member],
    links: Sequence[Link],
    running: Running,
    caps_kw: Floats,
    *,
    equalise: bool,
) -> tuple[Joint, Floats]:
    """Also gives the power that leaves, as [link, forward or reverse, step]."""
    problems = [member.problem for member in members.values()]
    line, energy = problems[0].timeline, min(member.steering.prices.energy for member in members.values())
    program = Program(fmean(p.power_scale_kw for p in problems), energy, problems[0].check_deadline)
    models = {name: SiteModel(program, m.problem, m.steering, running[name]) for name, m in members.items()}
    ways, offset = np.zeros(caps_kw.shape, dtype=int), 0.0
    for row, link in enumerate(links):
        most_kw = np.array([[link.forward_kw], [link.reverse_kw]]) * np.ones(line.steps)
        price = np.full(most_kw.shape, _THROUGHPUT_SHARE * energy)
        if agreed := len(link.agreed_kw):
            # A promise is kept at the price of fuel, but not at that of a load.
            prices = [members[site].steering.prices for site in (link.first, link.second)]
            broken = (max(each.energy for each in prices) + min(each.outage for each in prices)) / 2
            most_kw[:, :agreed] = np.maximum(np.array([[1], [-1]]) * link.agreed_kw, 0)
            price[:, :agreed] = -broken
            offset += broken * line.step_h * most_kw[:, :agreed].sum()
        forward, reverse = ways[row] = program.variables(
            0.0, np.minimum(most_kw, caps_kw[row]), price * line.step_h
        )
        for sent, sender, receiver in (
            (forward, link.first, link.second),
            (reverse, link.second, link.first),
        ):
            models[sender].bus.draw(sent)
            models[receiver].bus.feed(sent, link.efficiency)
    if equalise:
        _draw_together(program, members, models, 2 * _APART_SHARE * energy * line.step_h)
    solution, dispatches = solve_models(program, list(models.values()))
    ways_kw = solution.values[ways]
    net_kw = ways_kw[:, 0] - ways_kw[:, 1]
    net_kw[np.abs(net_kw) < 1e-6 * min(p.power_scale_kw for p in problems)] = 0.0
    joint = Joint(
        solution.objective + offset + sum(dispatch.objective - solution.objective for dispatch in dispatches),
        dict(zip(members, dispatches, strict=True)),
        {link.name: kw for link, kw in zip(links, net_kw, strict=True)},
        {name: model.bus.price(solution) for name, model in models.items()},
    )
    return joint, ways_kw


def _draw_together(
    program: Program, members: Mapping[str, Member], models: Mapping[str, SiteModel], price: float
) -> None:
    """Charge for each kWh by which a site's batteries stand below the cluster's mean SoC."""
    stores: list[tuple[float, Ints]] = [
        (sum(bank.capacity_kwh for bank in members[name].problem.site.battery), part.energy)
        for name, model in models.items()
        for part in model.parts
        if isinstance(part, Batteries) and members[name].problem.site.battery
    ]
    if len(stores) < 2:
        return
    nothing, whole_kwh = np.zeros(stores[0][1].shape[1]), sum(capacity_kwh for capacity_kwh, _ in stores)
    total, summed = program.variables(nothing - np.inf, np.inf), program.equal.open(nothing)
    program.equal.add(summed, total, -1.0)
    for capacity_kwh, energy in stores:
        program.equal.add(summed, energy)
        rows = program.at_most.open(nothing)
        program.at_most.add(rows, total, capacity_kwh / whole_kwh)
        program.at_most.add(rows, energy, -1.0)
        program.at_most.add(rows, program.variables(nothing, np.inf, price), -1.0)
