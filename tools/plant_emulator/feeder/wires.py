"""The emulated feeder. Each tick settles where the sources meet the loads and losses of its AC power flow."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gateway.common.arrays import Floats
from gateway.network.operation import DARK, Operation, Point, SiteFlow, most_kvar
from gateway.secondary.plant import Commands, Metered
from gateway.series.series import Series
from gateway.site.clock import minute_of_day
from gateway.site.model import Site
from plant_emulator.bus import Flow, settle
from plant_emulator.feeder.dryer import dryer_parts_kw
from plant_emulator.feeder.ledger import FeederLedger

_ROUNDS, _SETTLED_SHARE = 60, 1e-8
_KEPT_SHARE, _TRIPS = 0.8, 40  # at voltage collapse, protection trips a fifth of everything at a time
_NUDGE_SHARE = 1e-3  # of a converter's rating


class Wires:
    """The emulated feeder's power flow.

    Until `run`, a load's power is as at the last tick's voltage, which is what its meter showed.
    """

    def __init__(self, site: Site, series: Series) -> None:
        self._site, self._series = site, series
        self._ties = [tie.name for tie in site.tie]
        self._flow = SiteFlow(self._site)
        self._dryers = {x.name: dryer_parts_kw(site, x.model, series) for x in site.load if x.model}
        self._draw = {load.name: 1.0 for load in site.load}
        self._point: Point | None = None  # None while the feeder is dark
        self._live: set[str] = set()
        self.ledger = FeederLedger()

    def at_present_voltage(self, nominal_kw: Mapping[str, float]) -> dict[str, float]:
        """Return these powers with each load's scaled from nominal to its present voltage."""
        return {name: kw * self._draw.get(name, 1.0) for name, kw in nominal_kw.items()}

    @property
    def loss_kw(self) -> float:
        """The network's present loss; 0 while the feeder is dead."""
        return float(self._point.loss_kw[0]) if self._point else 0.0

    @property
    def meters_pu(self) -> dict[str, float]:
        """The voltage at each asset's meter; empty while the feeder is dead."""
        if not self._point:
            return {}
        return {name: float(self._point.voltage_pu[bus, 0]) for name, bus in self._flow.meter_bus.items()}

    def settle(
        self, flows: Mapping[str, Flow], order: Sequence[Sequence[str]], commands: Commands, time_s: int
    ) -> float:
        """Balance `flows` in place, as on one bus but with the losses, and return the surplus left in kW."""
        joined = {name: flows[name] for group in order for name in group if name in flows}
        asked = {name: replace(flow) for name, flow in joined.items()}
        groups = [[joined[name] for name in group if name in joined] for group in order]
        self._live = {name for name, flow in asked.items() if flow.low or flow.high}
        self._live -= {name for name in self._ties if asked[name].kw <= 0}  # an export holds no voltage
        self._live |= {store.name for store in self._site.tanks}  # its converter is always on
        live = [name in self._live for name in self._flow.sources]
        holder = int(self._flow.holder_among(np.array(live, dtype=bool).reshape(-1, 1))[0])
        for trips in range(_TRIPS if holder != DARK else 0):
            allowed = {
                name: flow if name in self._ties else _narrowed(flow, _KEPT_SHARE**trips)
                for name, flow in asked.items()
            }
            if found := self._balanced(joined, groups, allowed, holder, commands, time_s):
                self._point, left_kw = found
                if left_kw > -_SETTLED_SHARE * self._scale_kw(asked):
                    return left_kw
                break  # the sources cannot even magnetise the transformers
        self._point = None
        for name, flow in joined.items():
            flow.kw = asked[name].kw
            if name in self._draw:
                flow.kw = flow.low = 0.0
        return settle(groups)

    def _scale_kw(self, flows: Mapping[str, Flow]) -> float:
        return max((abs(flow.kw) for flow in flows.values()), default=0.0) + 1e-3

    def _balanced(
        self,
        flows: Mapping[str, Flow],
        groups: list[list[Flow]],
        allowed: Mapping[str, Flow],
        holder: int,
        commands: Commands,
        time_s: int,
    ) -> tuple[Point, float] | None:
        """Return the settled point and the surplus left in kW, or None at voltage collapse."""
        sources, shares = self._flow.sources, self._shares(time_s)
        held_name, held_pu = list(sources)[holder], self._flow.network.slack_voltage_pu
        if sources[held_name].voltage_control == "voltage":
            held_pu = commands.voltage_pu.get(held_name, held_pu)
        controlled = {
            row: name
            for row, (name, source) in enumerate(sources.items())
            if source.voltage_control and row != holder and name in self._live
        }
        # One that is given a voltage and no reactive power regulates its own bus.
        targets_pu = {
            row: commands.voltage_pu[name]
            for row, name in controlled.items()
            if sources[name].voltage_control == "voltage" and name in commands.voltage_pu
            if name not in commands.kvar
        }
        kvar, extra_kw = np.zeros(len(sources)), 0.0
        kvar[list(controlled)] = [commands.kvar.get(name, 0.0) for name in controlled.values()]
        for _ in range(_ROUNDS):
            for name, flow in flows.items():
                flow.kw, flow.low, flow.high = allowed[name].kw, allowed[name].low, allowed[name].high
            left_kw = settle([*groups, [Flow(-extra_kw, -extra_kw, -extra_kw)]])
            kw = {name: flow.kw for name, flow in flows.items()}
            kw |= {name: -kw[name] / draw for name, draw in self._draw.items()}
            most = np.array([most_kvar(source, kw.get(name, 0.0)) for name, source in sources.items()])
            kvar = kvar.clip(-most, most)
            operation = Operation(
                np.array([holder]),
                np.array([held_pu]),
                (np.array([kw.get(name, 0.0) for name in sources]) + 1j * kvar)[:, None],
                np.array([kw[load.name] for load in self._site.load]).reshape(-1, 1),
            )
            point = self._flow.solve(operation, shares)
            if not point.converged[0]:
                return None
            missing_kw = float(point.mismatch_kva[0].real) + left_kw
            regulated = self._regulated(point, shares, targets_pu).clip(-most, most) if targets_pu else kvar
            if abs(missing_kw) + np.abs(regulated - kvar).sum() < _SETTLED_SHARE * self._scale_kw(allowed):
                break
            extra_kw, kvar = extra_kw + missing_kw, regulated
        return point, left_kw

    def _regulated(self, point: Point, shares: list[Floats], targets_pu: Mapping[int, float]) -> Floats:
        """The reactive powers after one step of Newton's method."""
        operation, rows, sources = point.operation, list(targets_pu), list(self._flow.sources.values())
        nudges = np.zeros((len(sources), len(rows)))
        nudges[rows, range(len(rows))] = [_NUDGE_SHARE * most_kvar(sources[row]) + 1e-9 for row in rows]
        holder, held_pu = np.repeat(operation.holder, len(rows)), np.repeat(operation.held_pu, len(rows))
        nudged = Operation(holder, held_pu, operation.source_kva + 1j * nudges, operation.served_kw)
        buses = self._flow.source_bus[rows]
        effect = self._flow.solve(nudged, shares).voltage_pu[buses] - point.voltage_pu[buses]
        wanted = np.array(list(targets_pu.values())) - point.voltage_pu[buses, 0]
        return operation.source_kva.imag[:, 0] + nudges @ np.linalg.lstsq(effect, wanted, rcond=1e-6)[0]

    def _shares(self, time_s: int) -> list[Floats]:
        found = []
        for load, outlets in zip(self._site.load, self._flow.outlets, strict=True):
            shares = outlets.zip
            if load.name in self._dryers:
                parts_kw = self._dryers[load.name][
                    :, [(time_s - self._series.start_s) // self._series.step_s]
                ]
                shares = parts_kw / parts_kw.sum() if parts_kw.any() else shares
            elif process := self._flow.placement.processes.get(load.name):
                minutes = minute_of_day(np.array([time_s]), self._site.site.timezone)
                shares = process.shares_of(process.parts_kw(minutes))
            found.append(shares[..., None])
        return found

    def run(self, hours: float) -> dict[str, float]:
        """Account for the last settled flow, and return the factor by which its voltage changes each load."""
        before, point = self._draw, self._point
        self._draw = dict.fromkeys(before, 1.0)
        if point:
            self.ledger.note_flow(self._flow.feeder, point, hours)
            self._draw = dict(zip(before, point.draw[:, 0].real.clip(1e-3).tolist(), strict=False))
        return {name: self._draw[name] / draw for name, draw in before.items()}

    def metered(self, metered: Metered) -> Metered:
        """Return the readings with the bus voltages and the loss added."""
        names, point = self._flow.feeder.buses.names, self._point
        if not point:
            return replace(metered, bus_voltage_pu=dict.fromkeys(names, 0.0))
        voltage_pu = dict(zip(names, point.voltage_pu[:, 0].tolist(), strict=True))
        return replace(metered, bus_voltage_pu=voltage_pu, loss_kw=self.loss_kw)


def _narrowed(flow: Flow, share: float) -> Flow:
    """What it takes is cut back, and so is what it is asked to give."""
    return Flow(flow.kw * share, flow.low * share, flow.high)
