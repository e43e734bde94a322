"""One problem on its feeder: who holds the voltage, what the loads are made of, and the AC power flow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gateway.arrays import Flags, Floats, Ints
from gateway.dispatch.problem import Problem
from gateway.network.feeder import Complexes, at_voltage
from gateway.network.files import network_of
from gateway.network.flow import PowerFlow
from gateway.network.placement import place
from gateway.site.clock import minute_of_day
from gateway.site.model import GRID, Battery, Grid, Pv, Source, Wind

DARK = -1  # in place of a holder, in a step when no source runs


@dataclass(frozen=True)
class Operation:
    """What the assets do."""

    holder: Ints  # the source that holds the voltage in each step
    held_pu: Floats
    source_kva: Complexes  # [source, step]
    served_kw: Floats  # [load, step], as at nominal voltage


@dataclass(frozen=True)
class Point:
    """An operation and its AC power flow."""

    operation: Operation
    voltage_pu: Floats  # [bus, step]
    current: Floats  # [branch, step]
    drawn_kva: Complexes  # [load, step], at the true voltage
    loss_kw: Floats
    mismatch_kva: Complexes  # what the holder must give beyond its part in the operation
    converged: Flags


class Circuit:
    def __init__(self, problem: Problem) -> None:
        site = problem.site
        self.problem, self.network, self.placement = problem, network_of(site), place(site)
        self.feeder = self.placement.feeder
        self.sources = {name: asset for name, asset in site.connected.items() if isinstance(asset, Source)}
        self.source_bus = np.array([self.placement.bus_of[name] for name in self.sources], dtype=int)
        self.outlets = [self.placement.outlets[load.name] for load in site.load]
        self._flows: dict[int, PowerFlow] = {}

    @cached_property
    def load_zip(self) -> list[Floats]:
        """For each load, [share, outlet, step]."""
        site, line, found = self.problem.site, self.problem.timeline, []
        for load, outlets in zip(site.load, self.outlets, strict=True):
            shares = outlets.zip[..., None]
            if process := self.placement.processes.get(load.name):
                samples = -(-line.step_s // (60 * process.step_min))
                times_s = line.times_s[:, None] + np.arange(samples) * line.step_s // samples
                parts_kw = process.parts_kw(minute_of_day(times_s.ravel(), site.site.timezone))
                shares = process.shares_of(parts_kw.reshape(3, line.steps, samples).mean(axis=2))[:, None]
            found.append(np.broadcast_to(shares, (3, len(outlets.buses), line.steps)))
        return found

    def live(self, running: Flags) -> Flags:
        """[source, step]: where each can give reactive power."""
        problem, site = self.problem, self.problem.site
        on = {source.name: kw > 0 for source, kw in zip(site.renewables, problem.renewable_kw, strict=True)}
        on |= {genset.name: row for genset, row in zip(site.genset, running, strict=True)}
        on |= {bank.name: np.array(bank.size > 0) for bank in site.battery}
        on[GRID] = np.array(bool(site.grid and site.grid.size > 0))
        rows = [np.broadcast_to(on[name], problem.timeline.steps) for name in self.sources]
        return np.array(rows, dtype=bool).reshape(-1, problem.timeline.steps)

    def holders(self, running: Flags) -> Ints:
        def claim(row: int) -> tuple[bool, ...]:
            source = list(self.sources.values())[row]
            return (
                isinstance(source, Grid),
                isinstance(source, Battery) and source.grid_forming,
                not isinstance(source, Pv | Wind),
                bool(self.feeder.buses.slack[self.source_bus[row]]),
            )

        live, holder = self.live(running), np.full(self.problem.timeline.steps, DARK)
        for row in sorted(range(len(live)), key=claim, reverse=True):
            holder[(holder == DARK) & live[row]] = row
        return holder

    def held_bus(self, holder: Ints) -> Ints:
        return np.append(self.source_bus, self.feeder.buses.slack.argmax())[holder]

    def adjustable(self, holder: Ints) -> Flags:
        """The steps in which the holder takes a voltage set-point."""
        return np.array([*(source.voltage_control == "voltage" for source in self.sources.values()), False])[
            holder
        ]

    @cached_property
    def band_pu(self) -> tuple[Floats, Floats]:
        """What a plan aims for, as [bus, 1]."""
        buses, margin = self.feeder.buses, self.network.margin_pu
        return buses.min_pu[:, None] + margin, buses.max_pu[:, None] - margin

    @cached_property
    def asset_kva(self) -> Floats:
        """By bus, about the most that its assets give or take."""
        kva = np.abs(self.feeder.shunts(self.feeder.branches.closed))
        np.add.at(kva, self.source_bus, [max(s.size, s.rated_kva or 0) for s in self.sources.values()])
        for outlets, kw in zip(self.outlets, self.problem.load_kw, strict=True):
            kva[outlets.buses] += np.abs(outlets.kva_per_kw) * kw.max()
        return kva

    def point(self, operation: Operation) -> Point:
        feeder, steps, lit = self.feeder, self.problem.timeline.steps, operation.holder != DARK
        parts = [
            shares * outlets.kva_per_kw[:, None] * kw
            for shares, outlets, kw in zip(self.load_zip, self.outlets, operation.served_kw, strict=True)
        ]
        demand = np.zeros((3, len(feeder.buses), steps), dtype=complex)
        for outlets, part in zip(self.outlets, parts, strict=True):
            demand[:, outlets.buses] += part
        np.subtract.at(demand[2], self.source_bus, operation.source_kva)
        voltage, current = np.ones((len(feeder.buses), steps)), np.zeros((len(feeder.branches), steps))
        loss_kw, mismatch, converged = np.zeros(steps), np.zeros(steps, dtype=complex), ~lit
        held_bus = self.held_bus(operation.holder)
        for bus in np.unique(held_bus[lit]).tolist():
            if bus not in self._flows:
                self._flows[bus] = PowerFlow(feeder, held=np.arange(len(feeder.buses)) == bus)
            own = lit & (held_bus == bus)
            flow = self._flows[bus].solve(demand[..., own], operation.held_pu[own])
            voltage[:, own], current[:, own] = np.abs(flow.voltage), np.abs(flow.current)
            loss_kw[own], mismatch[own], converged[own] = flow.loss_kw, flow.supplied_kva, flow.converged
        drawn = [
            at_voltage(part, voltage[outlets.buses]).sum(axis=0)
            for outlets, part in zip(self.outlets, parts, strict=True)
        ]
        return Point(
            operation, voltage, current, np.array(drawn).reshape(-1, steps), loss_kw, mismatch, converged
        )

    def estimate(self, running: Flags, kw: dict[str, Floats]) -> Point:
        """The flow of a dispatch that knew no network, at the voltage that a plan would likely choose."""
        steps, holder = self.problem.timeline.steps, self.holders(running)
        given = np.array([kw[name] for name in self.sources], dtype=complex).reshape(-1, steps)
        served = np.array([kw[load.name] for load in self.problem.site.load]).reshape(-1, steps)
        held_pu = np.full(steps, self.network.slack_voltage_pu)
        point, adjustable = self.point(Operation(holder, held_pu, given, served)), self.adjustable(holder)
        if not adjustable.any():
            return point
        # A lower voltage pays where the load falls by more than the losses rise.
        slope = sum(
            (2 * shares[0] + shares[1]).T @ outlets.kva_per_kw.real * served_kw
            for shares, outlets, served_kw in zip(self.load_zip, self.outlets, served, strict=True)
        )
        low, high = self.band_pu
        down, up = (low - point.voltage_pu).max(axis=0), (high - point.voltage_pu).min(axis=0)
        shift = np.where(slope > 2 * point.loss_kw, np.minimum(down, up), up)
        return self.point(Operation(holder, held_pu + adjustable * shift, given, served))
