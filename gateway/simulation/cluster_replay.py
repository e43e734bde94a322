"""A cluster's gateways and coordinator on replayed series. A message arrives at once or not at all."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import msgspec

from gateway.common.errors import PlanningError
from gateway.forecast.forecast import Timeline
from gateway.secondary.control.memory import Now
from gateway.simulation.cycle import Cycle, Tick
from gateway.site.fleet import Cluster, Coordinator, Line
from gateway.tertiary.planner.deadline import solve_cluster
from gateway.tertiary.protocol.agreement import RejectedError
from gateway.tertiary.protocol.messages import Answer, Report, Schedule, decoded
from gateway.tertiary.protocol.negotiation import Negotiation

# Whether a message of this kind gets through between this site and the coordinator at this time.
Reaches = Callable[[str, str, int], bool]
_PASSES = 8


@dataclass(frozen=True)
class ClusterTick:
    """One tick of every site in a cluster, and what its ties carried."""

    ticks: dict[str, Tick]
    flow_kw: dict[str, float]  # by tie: where the power leaves, positive from its first site
    failed_plan: bool


def replay_cluster(
    settings: Coordinator,
    cluster: Cluster,
    lines: Sequence[Line],
    cycles: Mapping[str, Cycle],
    ticks: Timeline,
    reaches: Reaches = lambda site, kind, time_s: True,
) -> Iterator[ClusterTick]:
    """Yield each tick of a cluster, in which the coordinator plans when that is due."""
    negotiation = Negotiation()
    for time_s in ticks.times_s.tolist():
        for cycle in cycles.values():
            cycle.read(Now(time_s, time_s - ticks.start_s, ticks.step_s))
        failed = False
        if time_s - negotiation.planned_s >= 60 * settings.replan_min:
            try:
                negotiation = _negotiated(negotiation, settings, cluster, lines, cycles, time_s, reaches)
            except PlanningError:
                failed = True
        for cycle in cycles.values():
            cycle.plan()
        yield _run_together(lines, cycles, time_s, failed)


def _negotiated(
    negotiation: Negotiation,
    settings: Coordinator,
    cluster: Cluster,
    lines: Sequence[Line],
    cycles: Mapping[str, Cycle],
    time_s: int,
    reaches: Reaches,
) -> Negotiation:
    own = {name: cycle.report() for name, cycle in cycles.items()}
    # Through their encoding, so that what is simulated is what a link would carry.
    reports = {
        n: decoded(msgspec.msgpack.encode(r), Report) for n, r in own.items() if reaches(n, "report", time_s)
    }
    if not reports:
        return negotiation

    def deliver(schedules: Mapping[str, Schedule], kind: str) -> dict[str, Answer]:
        answers = {}
        for name, schedule in schedules.items():
            if reaches(name, kind, time_s):
                cycle, arrived = cycles[name], decoded(msgspec.msgpack.encode(schedule), Schedule)
                with suppress(RejectedError):
                    cycle.end, answers[name] = cycle.end.receiving(cycle.site, arrived, own[name], time_s)
        return {name: answer for name, answer in answers.items() if reaches(name, "answer", time_s)}

    offer = negotiation.replanned(settings, lines, reports, time_s, partial(solve_cluster, cluster))
    agreement = offer.answered(deliver(offer.schedules(), "offer"), time_s)
    if agreement is not offer:
        deliver(agreement.schedules(), "agreement")
    return agreement


def _run_together(
    lines: Sequence[Line], cycles: Mapping[str, Cycle], time_s: int, failed: bool
) -> ClusterTick:
    """A tie carries what both ends allow. If one lowers it, the other sees that within the tick."""
    allowed = {name: cycle.end.agreed_kw(cycle.site, time_s) for name, cycle in cycles.items()}
    flow_kw = {tie.name: tie.flow_kw(*(allowed[site][tie.name] for site in tie.sites)) for tie in lines}
    for passes_left in reversed(range(_PASSES)):
        at_ends = {name: dict.fromkeys(kw, 0.0) for name, kw in allowed.items()}
        for tie in lines:
            for site, kw in zip(tie.sites, tie.at_ends_kw(flow_kw[tie.name]), strict=True):
                at_ends[site][tie.name] = kw
        decisions = {name: cycle.decide(at_ends[name]) for name, cycle in cycles.items()}
        kept = {t.name: t.flow_kw(*(decisions[site].commands.kw[t.name] for site in t.sites)) for t in lines}
        if not passes_left or all(abs(kept[name] - kw) <= 1e-6 * abs(kw) for name, kw in flow_kw.items()):
            break
        flow_kw = kept
    ticks = {}
    for name, decision in decisions.items():
        commands = replace(decision.commands, kw={**decision.commands.kw, **at_ends[name]})
        ticks[name] = cycles[name].apply(replace(decision, commands=commands))
    return ClusterTick(ticks, flow_kw, failed)
