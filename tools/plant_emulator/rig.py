"""The emulated plant behind its devices' own protocols. Whoever holds the clock steps it."""

import math
from bisect import bisect_right, insort
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from msgspec.structs import replace

from gateway.secondary.plant import Metered
from gateway.series.power import SitePower
from gateway.site.assets import Grid
from gateway.site.detail import Emulation
from gateway.site.device import Device
from gateway.site.fleet import Line
from gateway.site.model import Site
from gateway.site.wiring import is_node, wire
from plant_emulator.detail.sensors import Sensors
from plant_emulator.dynamics.panels import Node
from plant_emulator.dynamics.switchyard import Second, Switchyard
from plant_emulator.faults import Derating, LoadStep
from plant_emulator.firmware import CUT_OFF_PCT, behaviour, steady_ac
from plant_emulator.gauges import Gauge, Moment
from plant_emulator.hydrogen_firmware import HydrogenController
from plant_emulator.plant import EmulatedPlant
from plant_emulator.scenario import WIRE_FAULTS, Faults, Scenario
from plant_emulator.starter import Starter
from plant_emulator.wire.connections import Connections
from plant_emulator.wire.twin import Twin

NodeHost = Callable[[Device, Path], Node]  # runs a node's program, on a terminal behind this link


class Rig:
    """Its machines keep only their own limits. Holding those of the site file is the gateway's job."""

    def __init__(
        self,
        site: Site,
        power: SitePower,
        start_s: int,
        scenario: Scenario,
        folder: Path | None = None,
        host: NodeHost | None = None,
    ) -> None:
        """It serves its devices on ports in `folder`, or without one in memory. It has run one second.

        With a `host`, which needs a folder, it has frequency and voltage.
        """
        self._site, self._wiring, self._scenario, self._sensors = site, wire(site), scenario, Sensors(site)
        self._has_true_sensors = site.emulator == Emulation()
        self.start_s = self.time_s = start_s
        deratings = tuple(
            Derating(fault.target or "", fault.limit_kw, *fault.span_s(start_s))
            for fault in scenario.fault
            if fault.limit_kw is not None
        )
        load_steps = tuple(
            LoadStep(fault.target, fault.factor, *fault.span_s(start_s))
            for fault in scenario.fault
            if fault.factor is not None
        )
        # Here it is the devices that misread, and the machines that act on the truth.
        self._plant = EmulatedPlant(
            replace(_bare_machines(site), emulator=Emulation()), power, deratings, load_steps
        )
        self.ledger, self.power = self._plant.ledger, self._plant.power
        self.starters = {genset.name: Starter(genset, scenario.plant.start_delay_s) for genset in site.genset}
        self._controllers = {
            store.name: HydrogenController(store, self._wiring.own[store.name], scenario.plant.start_delay_s)
            for store in site.hydrogen
        }
        hosted = [device for device in site.device if host and is_node(self._wiring.models[device.name])]
        self._devices = [device for device in site.device if device not in hosted]
        self._gauges = {device.name: Gauge(site, self._wiring, device) for device in self._devices}
        self.twins = {
            device.name: Twin(
                device.config(site.folder),
                frozenset(kind for kind, _, _ in self._gauges[device.name].assets),
                _rated_kw(site, self._gauges[device.name]),
            )
            for device in self._devices
        }
        self.unserved_kwh = {load.name: 0.0 for load in site.load}
        self.soc_range_pct = {bank.name: (bank.start_soc_pct, bank.start_soc_pct) for bank in site.battery}
        self.tie_kwh = {tie.name: [0.0, 0.0] for tie in site.tie}  # imported, exported
        self._soc_pct = {bank.name: bank.start_soc_pct for bank in site.battery}
        switches = {*self._wiring.switches.values(), *(d.name for d in site.device if d.pin is not None)}
        self.relay_moves = {  # by device: how often its start signal, relay or contactor has changed
            name: 0 for name in self.twins if "on" in self._wiring.models[name].levers and name in switches
        }
        self._closed: set[str] = set()
        self._directions: list[object] = []
        # A step is cut where a fault begins or ends, and where a start delay runs out.
        self._changes_s = sorted(time_s for fault in scenario.fault for time_s in fault.span_s(start_s))
        self.connections = Connections(site, self._wiring)
        self.redirects = self.connections.redirects
        self._nodes: dict[str, Node] = {}
        self.switchyard: Switchyard | None = None
        try:
            if host and folder:
                self._host(hosted, host, folder.absolute())
            self.step(1)
            self.connections.open(self.twins, folder, lambda: self.time_s)
        except BaseException:
            self.close()
            raise

    def _host(self, devices: list[Device], host: NodeHost, folder: Path) -> None:
        for number, device in enumerate(devices, 1):
            link = folder / f"node-{number}"
            self._nodes[device.name] = host(device, link)
            self.redirects[device.name] = {"port": str(link), "host": None, "tcp_port": None, "echo": False}
        self.switchyard = Switchyard(self._site, self._wiring, self._scenario.plant, self._nodes)

    @property
    def writes(self) -> dict[str, dict[str, int]]:
        """By device: all that it has taken, and those to memory that wears."""
        return {name: {"all": twin.writes, "stored": twin.stored_writes} for name, twin in self.twins.items()}

    def tie_setpoint_kw(self, name: str) -> float | None:
        device = next(tie.device for tie in self._site.tie if tie.name == name)
        return self.twins[device].levers.get("setpoint_kw") if device else None

    def begins_row(self, time_s: int) -> bool:
        """Whether a row of the series begins then."""
        series = self.power.series
        return (time_s - series.start_s) % series.step_s == 0

    def step(self, step_s: int, tie_kw: Mapping[str, float] | None = None) -> list[tuple[int, Metered]]:
        """Run on under the commands that stand. Returns the step's parts: their seconds, and what flowed.

        The devices then show the last part. A tie that is not in `tie_kw` has a neighbour who does
        whatever this end asks.
        """
        self.connections.settle()
        self._note_commands()
        tie_kw = {tie.name: self.tie_setpoint_kw(tie.name) or 0.0 for tie in self._site.tie} | dict(
            tie_kw or {}
        )
        parts, end_s = [], self.time_s + step_s
        while (begin_s := self.time_s) < end_s:
            faults = self._scenario.active(begin_s - self.start_s)
            self._advance_starters(faults)
            part_s = 1 if self.switchyard else math.ceil(min(end_s, self._next_change_s())) - begin_s
            self._run(part_s, tie_kw, faults)
            parts.append((part_s, self.metered))
        self.connections.refresh()
        return parts

    def _note_commands(self) -> None:
        closed = {name for name in self.relay_moves if self.twins[name].levers.get("on")}
        for name in closed ^ self._closed:
            self.relay_moves[name] += 1
        self._closed = closed
        if delay_s := self._scenario.plant.start_delay_s:
            # A machine with no starter of ours begins its delay when its relay or its direction changes.
            setpoints_kw = (twin.levers.get("setpoint_kw", 0.0) for twin in self.twins.values())
            directions = [closed, *((kw > 0) - (kw < 0) for kw in setpoints_kw)]
            if directions != self._directions and self._controllers:
                insort(self._changes_s, self.time_s + delay_s)
            self._directions = directions

    def _next_change_s(self) -> float:
        time_s, series = self.time_s, self.power.series
        del self._changes_s[: bisect_right(self._changes_s, time_s)]
        next_row_s = time_s + series.step_s - (time_s - series.start_s) % series.step_s
        catches_s = [starter.catches_s for starter in self.starters.values() if starter.catches_s > time_s]
        return min([next_row_s, *self._changes_s[:1], *catches_s])

    def _advance_starters(self, faults: Faults) -> None:
        site, time_s = self._site, self.time_s
        for name, starter in self.starters.items():
            switch = self.twins.get(self._wiring.switches.get(name, ""))
            asked = (
                bool(switch.levers.get("on"))
                if switch and switch.writes
                else starter.own_wish(site, self._soc_pct)
            )
            if self.switchyard and (signal := self.switchyard.start_signal(name)) is not None:
                asked = signal
            starter.advance(asked, faults.get(f"asset:{name}", {}), time_s)

    def _run(self, step_s: int, tie_kw: Mapping[str, float], faults: Faults) -> None:
        site, plant, time_s = self._site, self._plant, self.time_s
        natural_kw = plant.natural_kw(time_s, step_s)
        turning = frozenset(name for name, starter in self.starters.items() if starter.turning)
        if self.switchyard:
            own = self.switchyard.run(
                Second(natural_kw, plant.read(time_s, 1), self.twins, self.starters, faults)
            )
        else:
            hydrogen_kw = {
                name: controller.advance(self.twins, faults.get(f"asset:{name}", {}), time_s)
                for name, controller in self._controllers.items()
            }
            own = behaviour(site, self._wiring, self.twins, natural_kw, turning, {**tie_kw, **hydrogen_kw})
        self.metered = metered = plant.apply(own.commands, time_s, step_s, own.slack, own.charge_limits_kw)
        limits = plant.read(time_s, step_s)
        for name, starter in self.starters.items():
            starter.turning = limits.gensets[name].running  # it may have run dry
        self._soc_pct, self.time_s = dict(metered.soc_pct), time_s + step_s
        for name, kw in tie_kw.items():
            self.tie_kwh[name][kw < 0] += abs(kw) * step_s / 3600
        for name in metered.limited.intersection(self.unserved_kwh):
            self.unserved_kwh[name] += max(0.0, natural_kw[name] - metered.kw[name]) * step_s / 3600
        for name, (low, high) in self.soc_range_pct.items():
            self.soc_range_pct[name] = (min(low, metered.soc_pct[name]), max(high, metered.soc_pct[name]))

        low_cells = [name for name in metered.soc_pct if "low-cell" in faults.get(f"asset:{name}", {})]
        self._sensors.drift({bank.name: metered.soc_pct[bank.name] for bank in site.battery}, step_s / 3600)
        village_kw = self._village_kw(time_s) * self._sensors.gain("", time_s)
        ac = self.switchyard.shown() if self.switchyard else steady_ac(site, self._wiring, self.twins, limits)
        plants = {
            name: c.shown(metered.kw[name], metered.soc_pct[name]) for name, c in self._controllers.items()
        }
        moment = Moment(
            self._shown(metered), limits, self.starters, low_cells, village_kw, ac, plant.battery_v, plants
        )
        for name, twin in self.twins.items():
            own_faults = faults.get(f"device:{name}", {})
            twin.values = self._gauges[name].values(moment, step_s / 3600, own_faults)
            twin.fault = (
                next((kind for kind in WIRE_FAULTS if kind in own_faults), None) if own_faults else None
            )

    def _shown(self, metered: Metered) -> Metered:
        if self._has_true_sensors:
            return metered
        sensors, time_s = self._sensors, self.time_s
        return Metered(
            {name: kw * sensors.gain(name, time_s) for name, kw in metered.kw.items()},
            {b.name: sensors.soc_pct(b.name, metered.soc_pct[b.name], time_s) for b in self._site.battery},
            metered.unserved_kw,
            metered.limited,
        )

    def _village_kw(self, time_s: int) -> float:
        series = self.power.series
        return float(next(iter(series.columns.values()))[(time_s - series.start_s) // series.step_s])

    def close(self) -> None:
        self.connections.close()
        for node in self._nodes.values():
            node.close()


def _bare_machines(site: Site) -> Site:
    if len(site.asset_names) == len(site.load) and not site.tie:
        # A logger's loads are fed by something that its file does not name.
        return replace(site, grid=Grid(import_kw=1e7, import_price_per_kwh=((0, 0.0),)))
    banks = (
        replace(
            b,
            soc_min_pct=max(0, b.soc_min_pct - CUT_OFF_PCT),
            soc_max_pct=100,
            soc_initial_pct=b.start_soc_pct,
        )
        for b in site.battery
    )
    gensets = (replace(genset, min_kw=0) for genset in site.genset)
    tanks = (
        replace(h, soc_min_pct=0, soc_max_pct=100, soc_initial_pct=h.start_soc_pct) for h in site.hydrogen
    )
    return replace(site, battery=tuple(banks), genset=tuple(gensets), hydrogen=tuple(tanks))


def _rated_kw(site: Site, gauge: Gauge) -> float:
    sizes = [table.size for kind, _, table in gauge.assets if kind != "load"]
    if any(kind == "battery" for kind, _, _ in gauge.assets) and len(site.battery) == 1:
        sizes += [genset.rated_kw for genset in site.genset]  # an inverter-charger passes them through
    return max(sizes, default=0.0) or 10.0


def step_together(
    rigs: Mapping[str, Rig], lines: Sequence[Line], step_s: int
) -> dict[str, list[tuple[int, Metered]]]:
    """Step each rig, by site. A tie carries what its commanded ends allow; an end with no set-point, any."""
    at_ends: dict[str, dict[str, float]] = {name: {} for name in rigs}
    for rig in rigs.values() if lines else ():
        rig.connections.settle()
    for line in lines:
        first_kw, second_kw = (rigs[site].tie_setpoint_kw(line.name) for site in line.sites)
        flow_kw = line.flow_kw(
            -2 * (second_kw or 0.0) / line.efficiency if first_kw is None else first_kw,
            -2 * (first_kw or 0.0) / line.efficiency if second_kw is None else second_kw,
        )
        for site, kw in zip(line.sites, line.at_ends_kw(flow_kw), strict=True):
            at_ends[site][line.name] = kw
    return {name: rig.step(step_s, at_ends[name]) for name, rig in rigs.items()}
