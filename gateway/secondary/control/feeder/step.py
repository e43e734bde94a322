"""The control step on a network."""

from dataclasses import replace

import numpy as np

from gateway.common.arrays import Floats
from gateway.network.operation import DARK
from gateway.secondary.control.decision import Decision
from gateway.secondary.control.feeder.correction import violation
from gateway.secondary.control.feeder.estimate import NetworkEstimate
from gateway.secondary.control.feeder.limits import CorrectedDecision, LimitEnforcer
from gateway.secondary.control.memory import Memory, Now
from gateway.secondary.dispatch.plan import Plan
from gateway.secondary.plant import Commands, Snapshot
from gateway.site.model import Site

_WORTH_A_START, _NO_USE = 0.5, 0.95  # shares of the violation that remain
_SHED_PENALTY = 100.0  # shedding all load weighs as much as one bus 1 pu too low
_SERVED_SHARE = 1 - 1e-6
_CEILING_RISES_S = 500  # from nothing to the rating; the meter does not show what more there is to give


def decide_on_feeder(site: Site, snapshot: Snapshot, plan: Plan | None, memory: Memory, now: Now) -> Decision:
    """Return one tick's decision for a site with a network, within its voltage limits and ratings."""
    estimate = NetworkEstimate(site, snapshot, memory.feeder, now)
    enforcer, wanted_kw = LimitEnforcer(estimate, snapshot, plan, memory, now), estimate.nominal_kw
    started, result = _with_gensets(estimate, enforcer, wanted_kw)
    shares = _served_shares(result, wanted_kw)
    connected = np.array([load.name not in snapshot.disconnected for load in site.load], dtype=bool)
    if not connected.all() or not all(snapshot.gensets[name].on_load for name in started):
        # That says what could be served. The sources must meet what is connected, with what they have now.
        result = enforcer.decide(wanted_kw * connected, result.decision.commands.running)
        shares = np.where(connected, _served_shares(result, wanted_kw), shares)
    decision, ceiling_kw = result.decision, _ceilings_kw(estimate, result, now)
    commands = _commands(estimate, result)
    load_kw = {
        x.name: share * snapshot.power_kw[x.name] for x, share in zip(site.load, shares.tolist(), strict=True)
    }
    return replace(
        decision,
        commands=replace(commands, kw={**commands.kw, **load_kw}),
        situation=enforcer.situation,
        memory=replace(decision.memory, feeder=estimate.next_memory(result.point, ceiling_kw)),
    )


def _served_shares(result: CorrectedDecision, wanted_kw: Floats) -> Floats:
    shares = result.point.operation.served_kw[:, 0] / np.maximum(wanted_kw, 1e-12)
    return np.where((shares > _SERVED_SHARE) | (wanted_kw <= 0), 1.0, shares.clip(0))


def _with_gensets(
    estimate: NetworkEstimate, enforcer: LimitEnforcer, wanted_kw: Floats
) -> tuple[frozenset[str], CorrectedDecision]:
    """Start the gensets that the network needs beyond the strategy's, such as one at the far end."""
    situation, started = enforcer.situation, frozenset[str]()
    best = enforcer.decide(wanted_kw)
    if estimate.flow.network.model == "blind" or best.point.operation.holder[0] == DARK:
        return started, best

    def penalty(result: CorrectedDecision, margin_share: float) -> float:
        goal = enforcer.voltage_limits(result.decision, result.point, margin_share)
        return violation(estimate, goal, result.point) + _SHED_PENALTY * result.shed_share

    max_pu = estimate.flow.feeder.buses.max_pu
    useless: set[int] = set()  # buses; each trial takes several solves
    for genset in sorted(situation.site.genset, key=lambda genset: genset.full_load_cost_per_kwh):
        bus = estimate.flow.meter_bus[genset.name]
        if genset.name in best.decision.commands.running or bus in useless or not situation.can_run(genset):
            continue
        # It starts at the limit and stops inside it. In quiet hours only a load is reason enough.
        margin_share = 0.25 if situation.is_running(genset) else 0.0
        before = penalty(best, margin_share)
        if not before or (genset.name in situation.quiet and not best.shed_share):
            continue
        other = enforcer.decide(wanted_kw, started | {genset.name}, at_once=True)
        too_high = other.point.voltage_pu[:, 0] > np.maximum(max_pu, best.point.voltage_pu[:, 0])
        if genset.name in other.decision.commands.running and not too_high.any():
            if (left := penalty(other, margin_share)) < _WORTH_A_START * before:
                started, best = started | {genset.name}, other
            elif left > _NO_USE * before:
                useless.add(bus)
    return started, best


def _commands(estimate: NetworkEstimate, result: CorrectedDecision) -> Commands:
    """Return the commands of the corrected point.

    A source that takes a voltage set-point also gets its bus's voltage, in case it is left to hold it.
    """
    flow, commands, point = estimate.flow, result.decision.commands, result.point
    kw, kvar, voltage_pu, operation = dict(commands.kw), {}, {}, point.operation
    for row, (name, source) in enumerate(flow.sources.items()):
        kva, holds = complex(operation.source_kva[row, 0]), row == operation.holder[0]
        if name in kw:
            kw[name] = kva.real
        if not source.voltage_control or flow.network.model == "blind":
            continue
        if not holds:
            kvar[name] = kva.imag
        if source.voltage_control == "voltage":
            bus, buses = flow.source_bus[row], flow.feeder.buses
            pu = operation.held_pu[0] if holds else point.voltage_pu[bus, 0]
            voltage_pu[name] = float(np.clip(pu, buses.min_pu[bus], buses.max_pu[bus]))
    return replace(commands, kw=kw, kvar=kvar, voltage_pu=voltage_pu)


def _ceilings_kw(estimate: NetworkEstimate, result: CorrectedDecision, now: Now) -> dict[str, float]:
    found, rows = {}, list(estimate.flow.sources)
    for source in estimate.site.renewables:
        kw = estimate.before.ceiling_kw.get(source.name, np.inf) + source.size * now.tick_s / _CEILING_RISES_S
        if source.name in result.curtailed:
            kw = max(0.0, float(result.point.operation.source_kva[rows.index(source.name), 0].real))
        if kw < source.size:
            found[source.name] = kw
    return found
