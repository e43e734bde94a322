"""One decision on the network: made as on one bus with the losses added, then corrected to the limits."""

from dataclasses import dataclass, replace

import numpy as np

from gateway.common.arrays import Floats
from gateway.network.operation import DARK, Operation, Point, most_kvar
from gateway.secondary.control.assessment import assess
from gateway.secondary.control.decision import Decision
from gateway.secondary.control.feeder.correction import PowerRange, VoltageLimits, corrected, violation
from gateway.secondary.control.feeder.estimate import NetworkEstimate
from gateway.secondary.control.memory import Memory, Now
from gateway.secondary.control.single_bus import decide_on_bus
from gateway.secondary.dispatch.plan import Plan
from gateway.secondary.plant import Snapshot
from gateway.site.abilities import LIMIT
from gateway.site.assets import GRID

_ROUNDS, _SETTLED_SHARE = 25, 1e-5
_KEPT_SHARE = 0.7  # of each load, each time that the flow has no solution
_PLAN_TOLERANCE_PU = 0.001


@dataclass(frozen=True)
class CorrectedDecision:
    """A decision, and the operating point after correction for the network's limits."""

    decision: Decision  # as on one bus; the powers that count are the point's
    point: Point
    curtailed: frozenset[str] = frozenset()  # the renewables that a limit holds back
    shed_share: float = 0.0  # of the load, for a limit


class LimitEnforcer:
    """Makes one tick's decisions, and corrects them for voltage limits and ratings."""

    def __init__(
        self, estimate: NetworkEstimate, snapshot: Snapshot, plan: Plan | None, memory: Memory, now: Now
    ) -> None:
        self._estimate, self._plan, self._memory, self._now = estimate, plan, memory, now
        self._snapshot, self.situation = snapshot, assess(estimate.site, snapshot, memory, now)
        self._step = (plan.step_at(now.utc_s) if plan else None) or 0
        self._blind = estimate.flow.network.model == "blind"

    def decide(
        self, wanted_kw: Floats, started: frozenset[str] = frozenset(), *, at_once: bool = False
    ) -> CorrectedDecision:
        """Return the corrected decision for these loads, with the gensets in `started` running.

        `wanted_kw` has each load at nominal voltage. `at_once` assumes that those gensets carry load already.
        """
        snapshot = self._snapshot
        if at_once:
            ready = {name: replace(snapshot.gensets[name], on_load=True) for name in started}
            snapshot = snapshot.with_assets(ready)
        decision, start, seen = self._balanced(snapshot, wanted_kw, started)
        if self._blind or start.operation.holder[0] == DARK or not start.converged[0]:
            return CorrectedDecision(decision, start)
        estimate, goal = self._estimate, self.voltage_limits(decision, start)
        if not violation(estimate, goal, start):
            return CorrectedDecision(decision, start)
        # No bank charges from another, so all go one way. The way that they go now is tried first.
        banks = estimate.site.battery
        way = 1 if sum(decision.commands.kw[bank.name] for bank in banks) > 0 else -1
        rooms = self._rooms(decision, seen, way)
        point = corrected(estimate, goal, start, rooms)
        if banks and (left := violation(estimate, goal, point)):
            other_rooms = self._rooms(decision, seen, -way)
            if violation(estimate, goal, other := corrected(estimate, goal, start, other_rooms)) < 0.9 * left:
                point, rooms = other, other_rooms
        floor_pu = np.minimum(estimate.flow.network.floor_pu, estimate.flow.feeder.buses.min_pu)
        unbounded = np.maximum(goal.high_pu, point.voltage_pu[:, 0])
        point = corrected(estimate, VoltageLimits(floor_pu, unbounded, sheds=True), point, rooms)
        less_kw = (start.operation.source_kva - point.operation.source_kva).real[:, 0]
        less = {name for name, kw in zip(estimate.flow.sources, less_kw, strict=True) if kw > 0}
        curtailed = frozenset(source.name for source in estimate.site.renewables if source.name in less)
        shed_kw = float((start.operation.served_kw - point.operation.served_kw).sum())
        return CorrectedDecision(decision, point, curtailed, shed_kw / max(float(wanted_kw.sum()), 1e-9))

    def voltage_limits(self, decision: Decision, point: Point, margin_share: float = 0.5) -> VoltageLimits:
        """Return the voltage limits to keep.

        Plans keep the whole margin; control keeps `margin_share` of it, so that it has room to act.
        """
        flow = self._estimate.flow
        buses, margin_pu = flow.feeder.buses, margin_share * flow.network.margin_pu
        low, high = buses.min_pu + margin_pu, buses.max_pu - margin_pu
        if not flow.adjustable(point.operation.holder)[0]:
            held_pu = np.clip(flow.network.slack_voltage_pu, buses.min_pu, buses.max_pu)
            low, high = np.minimum(low, held_pu), np.maximum(high, held_pu)
        if decision.followed_plan and self._plan and (network := self._plan.network):
            # A plan lets the voltage sag only to spare a load, now or later.
            planned_pu = np.array(
                [
                    network.voltage_pu[name][self._step] if name in network.voltage_pu else 0.0
                    for name in buses.names
                ]
            )
            sags = (planned_pu > 0) & (planned_pu < buses.min_pu - _PLAN_TOLERANCE_PU)
            low = np.where(sags, planned_pu - _PLAN_TOLERANCE_PU, low)
        return VoltageLimits(low, high)

    def _balanced(
        self, snapshot: Snapshot, wanted_kw: Floats, started: frozenset[str]
    ) -> tuple[Decision, Point, Snapshot]:
        """Repeat the one-bus decision and the power flow until the losses settle.

        The losses count as a part of the load that is shed last.
        """
        estimate, site = self._estimate, self._estimate.site
        names, before = [load.name for load in site.load], estimate.before
        last = max(site.load, key=lambda load: load.unserved_cost_per_kwh, default=None)
        carries = np.array([load is last for load in site.load], dtype=bool)
        draw, loss_kw = np.array([before.draw.get(name, 1.0) for name in names]), before.loss_kw
        for _ in range(_ROUNDS):
            seen_kw = wanted_kw * draw + loss_kw * carries
            seen = self._with_loads(snapshot, dict(zip(names, seen_kw.tolist(), strict=True)))
            decision = decide_on_bus(site, seen, self._plan, self._memory, self._now, started)
            shed_kw = seen_kw - [decision.commands.kw[name] for name in names]
            point = estimate.point(self._operation(decision, seen, (wanted_kw - shed_kw / draw).clip(0)))
            if not point.converged[0]:
                wanted_kw = _KEPT_SHARE * wanted_kw
                continue
            now_draw, now_loss_kw = point.draw[:, 0].real.clip(1e-3), float(point.loss_kw[0])
            change_kw = np.abs(now_draw - draw) @ wanted_kw + abs(now_loss_kw - loss_kw)
            # A feeder that goes dark under its own losses stays dark.
            if change_kw <= _SETTLED_SHARE * seen_kw.sum() or point.operation.holder[0] == DARK or not names:
                break
            draw, loss_kw = now_draw, now_loss_kw
        return decision, point, seen

    def _with_loads(self, snapshot: Snapshot, load_kw: dict[str, float]) -> Snapshot:
        """Return the snapshot with these loads.

        A curtailed renewable has more available than it shows, so it is assumed to cover any increase.
        """
        kw = {**snapshot.power_kw, **load_kw}
        more_kw = max(0.0, sum(load_kw.values()) - sum(snapshot.power_kw[name] for name in load_kw))
        shown_kw = sum(kw[name] for name in snapshot.curtailed)
        kw |= {name: kw[name] * (1 + more_kw / shown_kw) for name in snapshot.curtailed if kw[name] > 0}
        return replace(snapshot, power_kw=kw, disconnected=frozenset())

    def _live(self, decision: Decision, seen: Snapshot) -> set[str]:
        site = self.situation.site
        live = {store.name for store in site.reservoirs if store.size > 0}
        live |= {source.name for source in site.renewables if seen.power_kw[source.name] > 0}
        live |= {name for name in decision.commands.running if seen.gensets[name].on_load}
        live |= {tie.name for tie in site.tie if decision.commands.kw[tie.name] > 0}
        return live | ({GRID} if site.grid and site.grid.size > 0 else set())

    def _operation(self, decision: Decision, seen: Snapshot, served_kw: Floats) -> Operation:
        flow, live, kw = self._estimate.flow, self._live(decision, seen), decision.commands.kw
        holder = flow.holder_among(
            np.array([name in live for name in flow.sources], dtype=bool).reshape(-1, 1)
        )
        planned = self._plan.network if self._plan and decision.followed_plan else None
        held_pu, kva = flow.network.slack_voltage_pu, np.zeros((len(flow.sources), 1), dtype=complex)
        for row, (name, source) in enumerate(flow.sources.items()):
            kva[row] = kw.get(name, 0.0)
            if not (planned and source.voltage_control and name in live):
                continue
            if row != holder[0] and name in planned.kvar_setpoint:
                most = most_kvar(source, kw.get(name, 0.0))
                kva[row] += 1j * min(max(planned.kvar_setpoint[name][self._step], -most), most)
            elif source.voltage_control == "voltage" and name in planned.voltage_setpoint_pu:
                bus, buses = flow.source_bus[row], flow.feeder.buses
                held_pu = np.clip(
                    planned.voltage_setpoint_pu[name][self._step], buses.min_pu[bus], buses.max_pu[bus]
                )
        return Operation(holder, np.array([held_pu]), kva, served_kw.reshape(-1, 1))

    def _rooms(self, decision: Decision, seen: Snapshot, way: int) -> dict[str, PowerRange]:
        """Return each live source's power range.

        `way` is 1 while the banks discharge, and -1 while they charge. Tanks and ties stay as they are.
        """
        situation, site, kw = self.situation, self.situation.site, decision.commands.kw
        rooms = {
            name: PowerRange(kw.get(name, 0.0), kw.get(name, 0.0)) for name in self._live(decision, seen)
        }
        for source in site.renewables:
            if source.name in rooms and site.abilities.can(source.name, LIMIT):
                rooms[source.name] = PowerRange(0.0, seen.power_kw[source.name], 0.5, 3.0)
        for genset in site.genset:
            if genset.name in rooms:
                rooms[genset.name] = PowerRange(
                    genset.min_kw, max(genset.min_kw, situation.most_kw(genset)), 1.5
                )
        banks = zip(site.battery, situation.charge_room_kw, situation.discharge_room_kw(), strict=True)
        for bank, charge_kw, discharge_kw in banks:
            if bank.name in rooms:
                gives = way > 0 and not seen.batteries[bank.name].needs_charge
                rooms[bank.name] = PowerRange(-charge_kw * (way < 0), discharge_kw * gives)
        if GRID in rooms:
            rooms[GRID] = PowerRange(-situation.export_kw, situation.import_kw, 1.2)
        return rooms
