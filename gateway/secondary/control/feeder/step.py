"""The control step on a network."""

from dataclasses import replace

import numpy as np

from gateway.common.arrays import Floats
from gateway.network.operation import DARK
from gateway.secondary.control.decision import Decision
from gateway.secondary.control.feeder.correction import harm
from gateway.secondary.control.feeder.estimate import Estimate
from gateway.secondary.control.feeder.limits import Held, LimitKeeping
from gateway.secondary.control.memory import Memory, Now
from gateway.secondary.dispatch.plan import Plan
from gateway.secondary.plant import Commands, Snapshot
from gateway.site.model import Site

_WORTH_A_START, _NO_USE = 0.5, 0.95  # shares of the harm that remain
_SHED_HARM = 100.0  # shedding all load weighs as much as one bus 1 pu too low
_SERVED_SHARE = 1 - 1e-6
_CEILING_RISES_S = 500  # from nothing to the rating; the meter does not show what more there is to give


def decide_on_feeder(site: Site, snapshot: Snapshot, plan: Plan | None, memory: Memory, now: Now) -> Decision:
    estimate = Estimate(site, snapshot, memory.feeder, now)
    holding, wanted_kw = LimitKeeping(estimate, snapshot, plan, memory, now), estimate.nominal_kw
    started, held = _with_gensets(estimate, holding, wanted_kw)
    shares = _served_shares(held, wanted_kw)
    connected = np.array([load.name not in snapshot.disconnected for load in site.load], dtype=bool)
    if not connected.all() or not all(snapshot.gensets[name].on_load for name in started):
        # That says what could be served. The sources must meet what is connected, with what they have now.
        held = holding.held(wanted_kw * connected, held.decision.commands.running)
        shares = np.where(connected, _served_shares(held, wanted_kw), shares)
    decision, ceiling_kw = held.decision, _ceilings_kw(estimate, held, now)
    commands = _commands(estimate, held)
    load_kw = {
        x.name: share * snapshot.power_kw[x.name] for x, share in zip(site.load, shares.tolist(), strict=True)
    }
    return replace(
        decision,
        commands=replace(commands, kw={**commands.kw, **load_kw}),
        situation=holding.situation,
        memory=replace(decision.memory, feeder=estimate.remembered(held.point, ceiling_kw)),
    )


def _served_shares(held: Held, wanted_kw: Floats) -> Floats:
    shares = held.point.operation.served_kw[:, 0] / np.maximum(wanted_kw, 1e-12)
    return np.where((shares > _SERVED_SHARE) | (wanted_kw <= 0), 1.0, shares.clip(0))


def _with_gensets(
    estimate: Estimate, holding: LimitKeeping, wanted_kw: Floats
) -> tuple[frozenset[str], Held]:
    """Starts those that the network needs beyond the strategy's, as one at the far end may be."""
    situation, started = holding.situation, frozenset[str]()
    best = holding.held(wanted_kw)
    if estimate.flow.network.model == "blind" or best.point.operation.holder[0] == DARK:
        return started, best

    def trouble(held: Held, margin_share: float) -> float:
        goal = holding.goal(held.decision, held.point, margin_share)
        return harm(estimate, goal, held.point) + _SHED_HARM * held.shed_share

    max_pu = estimate.flow.feeder.buses.max_pu
    useless: set[int] = set()  # buses; each trial takes several solves
    for genset in sorted(situation.site.genset, key=lambda genset: genset.full_load_cost_per_kwh):
        bus = estimate.flow.meter_bus[genset.name]
        if genset.name in best.decision.commands.running or bus in useless or not situation.can_run(genset):
            continue
        # It starts at the limit and stops inside it. In quiet hours only a load is reason enough.
        margin_share = 0.25 if situation.is_running(genset) else 0.0
        before = trouble(best, margin_share)
        if not before or (genset.name in situation.quiet and not best.shed_share):
            continue
        other = holding.held(wanted_kw, started | {genset.name}, at_once=True)
        too_high = other.point.voltage_pu[:, 0] > np.maximum(max_pu, best.point.voltage_pu[:, 0])
        if genset.name in other.decision.commands.running and not too_high.any():
            if (left := trouble(other, margin_share)) < _WORTH_A_START * before:
                started, best = started | {genset.name}, other
            elif left > _NO_USE * before:
                useless.add(bus)
    return started, best


def _commands(estimate: Estimate, held: Held) -> Commands:
    """A source that takes a voltage is also told its bus's, in case it is left to hold it."""
    flow, commands, point = estimate.flow, held.decision.commands, held.point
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


def _ceilings_kw(estimate: Estimate, held: Held, now: Now) -> dict[str, float]:
    found, rows = {}, list(estimate.flow.sources)
    for source in estimate.site.renewables:
        kw = estimate.before.ceiling_kw.get(source.name, np.inf) + source.size * now.tick_s / _CEILING_RISES_S
        if source.name in held.curtailed:
            kw = max(0.0, float(held.point.operation.source_kva[rows.index(source.name), 0].real))
        if kw < source.size:
            found[source.name] = kw
    return found
