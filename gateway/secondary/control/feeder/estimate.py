"""The network as it stands this tick: its model, corrected by the voltages that are metered."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gateway.common.arrays import Floats
from gateway.forecast.forecast import Timeline
from gateway.network.expecting import load_zip, process_parts_kw, sun_of
from gateway.network.feeder import at_voltage
from gateway.network.operation import DARK, Operation, Point, SiteFlow
from gateway.network.transitions import ProcessMeter
from gateway.secondary.control.feeder_memory import FeederMemory
from gateway.secondary.control.memory import Now
from gateway.secondary.plant import Snapshot
from gateway.site.model import Site
from gateway.site.network import BELIEVED_PU

_BIAS_SETTLES_S = 10  # longer than a command and its reading take
_MOST_BIAS_PU = 0.15


class NetworkEstimate:
    """This tick's model of the network, with a voltage bias for each bus from the meters."""

    def __init__(self, site: Site, snapshot: Snapshot, memory: FeederMemory, now: Now) -> None:
        self.site, self.before = site, memory
        self.flow = flow = memory.flow or SiteFlow(site)
        self._snapshot, self._tick_s = snapshot, now.tick_s
        nominal_kw = memory.at_nominal(snapshot.power_kw)
        self.nominal_kw = np.array([nominal_kw[load.name] for load in site.load])
        self.bias_pu = self._bias_pu()
        self._watches, parts_kw = dict(memory.watches), {}
        sun = sun_of(site, {array.name: np.array([snapshot.power_kw[array.name]]) for array in site.pv})
        for name, process in flow.placement.processes.items():
            watch = memory.watches.get(name, ProcessMeter()).reading(nominal_kw[name], now.tick_s)
            line = Timeline(now.utc_s, now.tick_s, 1)
            parts_kw[name] = process_parts_kw(site, process, line, {} if snapshot.curtailed else sun, watch)
            if name not in snapshot.disconnected:
                modelled_kw = float(parts_kw[name].sum()) / watch.level(process)
                self._watches[name] = watch.beside(modelled_kw, now.tick_s)
        self._zip = load_zip(site, flow.placement, parts_kw)

    def _bias_pu(self) -> Floats:
        """Return each bus's filtered model error. A bus without a meter takes that of the nearest meter."""
        flow, before = self.flow, self.before
        names = flow.feeder.buses.names
        bias_pu = np.array([before.bias_pu.get(name, 0.0) for name in names])
        readings: dict[int, list[float]] = {}
        for asset, pu in self._snapshot.voltage_pu.items():
            if asset in flow.meter_bus and BELIEVED_PU[0] < pu < BELIEVED_PU[1]:
                readings.setdefault(flow.meter_bus[asset], []).append(pu)
        if not before.voltage_pu:
            return bias_pu
        wanted_pu = np.zeros(len(names))
        if readings:
            for bus, found in readings.items():
                wanted_pu[bus] = sum(found) / len(found) - before.voltage_pu[names[bus]] + bias_pu[bus]
            wanted_pu = wanted_pu[flow.nearest(frozenset(readings))].clip(-_MOST_BIAS_PU, _MOST_BIAS_PU)
        settles_s = max(_BIAS_SETTLES_S, 2 * self._snapshot.lag_s)
        return bias_pu + min(1.0, self._tick_s / settles_s) * (wanted_pu - bias_pu)

    def point(self, operation: Operation) -> Point:
        """Solve the power flow for this operation, and add the voltage bias."""
        point = self.flow.solve(operation, self._zip)
        return replace(point, voltage_pu=point.voltage_pu + self.bias_pu[:, None])

    def next_memory(self, point: Point, ceiling_kw: Mapping[str, float]) -> FeederMemory:
        """Return the memory for the next tick, from the chosen point and the renewables' ceilings."""
        flow, names, voltage_pu = self.flow, self.flow.feeder.buses.names, point.voltage_pu[:, 0]
        bias_pu = dict(zip(names, self.bias_pu.tolist(), strict=True))
        if point.operation.holder[0] == DARK or not point.converged[0]:
            return FeederMemory(flow, bias_pu=bias_pu, watches=self._watches)
        draw = {
            load.name: max(
                float(outlets.kva_per_kw.real @ at_voltage(zip_[..., 0], voltage_pu[outlets.buses])), 1e-3
            )
            for load, outlets, zip_ in zip(self.site.load, flow.outlets, self._zip, strict=True)
        }
        snapshot, loss_kw = self._snapshot, float(point.loss_kw[0])
        unmetered_kw = {name: snapshot.power_kw[name] for name in snapshot.by_balance - snapshot.disconnected}
        total_kw = sum(unmetered_kw.values())
        return FeederMemory(
            flow,
            dict(zip(names, voltage_pu.tolist(), strict=True)),
            bias_pu,
            loss_kw,
            draw,
            {name: loss_kw * kw / total_kw for name, kw in unmetered_kw.items() if kw > 0},
            self._watches,
            ceiling_kw,
        )
