"""One problem on its feeder: which sources are live, and what the loads are made of."""

from functools import cached_property

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.network.expecting import load_zip, process_parts_kw, sun_of
from gateway.network.operation import Operation, Point, SiteFlow
from gateway.secondary.dispatch.problem import Problem
from gateway.site.assets import GRID


class Circuit(SiteFlow):
    """A site's power flow over the steps of one planning problem."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.site)
        self.problem = problem

    @cached_property
    def load_zip(self) -> list[Floats]:
        """For each load, [share, outlet, step]."""
        problem, site, line = self.problem, self.problem.site, self.problem.timeline
        sun = sun_of(site, {s.name: kw for s, kw in zip(site.renewables, problem.renewable_kw, strict=True)})
        parts_kw = problem.process_kw or {
            name: process_parts_kw(site, process, line, sun)
            for name, process in self.placement.processes.items()
        }
        return [
            np.broadcast_to(shares, (3, len(outlets.buses), line.steps))
            for shares, outlets in zip(load_zip(site, self.placement, parts_kw), self.outlets, strict=True)
        ]

    def live(self, running: Flags) -> Flags:
        """[source, step]: where each can give reactive power."""
        problem, site = self.problem, self.problem.site
        on = {source.name: kw > 0 for source, kw in zip(site.renewables, problem.renewable_kw, strict=True)}
        on |= {genset.name: row for genset, row in zip(site.genset, running, strict=True)}
        on |= {store.name: np.array(store.size > 0) for store in site.reservoirs}
        on |= {tie.name: kw[0] > 0 for tie, kw in zip(site.tie, problem.exchange_kw, strict=True)}
        on[GRID] = np.array(bool(site.grid and site.grid.size > 0))
        rows = [np.broadcast_to(on[name], problem.timeline.steps) for name in self.sources]
        return np.array(rows, dtype=bool).reshape(-1, problem.timeline.steps)

    def holders(self, running: Flags) -> Ints:
        """Return the row of the source that holds the voltage in each step, or DARK if none is live."""
        return self.holder_among(self.live(running))

    @cached_property
    def band_pu(self) -> tuple[Floats, Floats]:
        """The lowest and the highest voltage that a plan aims for, each as [bus, 1]."""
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
        """Return the AC power flow of this operation, with one case per step."""
        return self.solve(operation, self.load_zip)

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
