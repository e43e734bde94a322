"""The live gateway, the nodes and the sub-second plant, all on one stepped clock."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from msgspec.structs import replace

from gateway.daemon.disk_platform import DiskPlatform
from gateway.daemon.gateway import Gateway
from gateway.secondary.control.planning import optimise_in_time
from gateway.secondary.control.readiness import runnable
from gateway.series.power import SitePower
from gateway.simulation.stepped_clock import InlineWorker, SteppedClock
from gateway.simulation.stepped_gateway import SteppedGateway
from gateway.site.assets import GRID
from gateway.site.model import Site
from gateway.store.records import Event
from gateway.store.store import Store
from plant_emulator.dynamics.bus import Closing
from plant_emulator.dynamics.switchyard import Switchyard
from plant_emulator.rig import NodeHost, Rig
from plant_emulator.scenario import Scenario

_SETTLED_HZ = 0.05


@dataclass(frozen=True)
class TimedEvent:
    """What the gateway logged, in seconds from the start."""

    time_s: float
    text: str


@dataclass(frozen=True)
class Outcome:
    """What `mgw transient` reports."""

    events: list[TimedEvent]
    modes: list[str]  # in the order in which the gateway entered them
    frequency_hz: tuple[float, float] | None  # lowest and highest, while the bus was live
    end_frequency_hz: float
    end_voltage_v: float
    settled_s: float | None  # since when the frequency has been within 0.05 Hz of nominal
    blackouts: int
    dark_s: float
    unserved_s: dict[str, float]
    soc_pct: dict[str, float]
    closings: list[Closing]
    opened_at_kw: list[float]


class TransientRun:
    """The gateway ticks once a second, and reaches the nodes on pseudo-terminals."""

    def __init__(
        self, site: Site, power: SitePower, start_s: int, scenario: Scenario, host: NodeHost
    ) -> None:
        runnable(site)
        with ExitStack() as stack:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="mgw-")))
            self.rig = stack.enter_context(closing(Rig(site, power, start_s, scenario, folder, host)))
            self._stack = stack.pop_all()
        assert self.rig.switchyard is not None
        self.switchyard, self._scenario = self.rig.switchyard, scenario
        self._site = replace(
            self.rig.connections.redirected(site), store=replace(site.store, path=str(folder / "store"))
        )
        self._clock = SteppedClock(start_s, 1)
        self._clock.elapsed_s = self.rig.time_s - start_s
        self._stepped = SteppedGateway(self._clock, self._platform, self._note)
        self.watchers: list[Callable[[Switchyard], None]] = [self._measure]
        self.switchyard.watcher = self._watch
        self._events: list[TimedEvent] = []
        self._modes: list[str] = []
        self._low_hz, self._high_hz, self._off_nominal_s, self._seen_s = (
            math.inf,
            0.0,
            0.0,
            self.switchyard.bus.time_s,
        )
        self._unserved_s = dict.fromkeys(self.switchyard.feeders, 0.0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            self._stepped.crash()

    @property
    def gateway(self) -> Gateway | None:
        """The gateway, or None while none runs."""
        return self._stepped.gateway

    @property
    def mode(self) -> str:
        """The gateway's mode, such as "islanded". It is empty while that is not known."""
        return str(self.gateway.supervisor.secondary.mode or "") if self.gateway else "no gateway"

    def run(self, seconds: int) -> None:
        """Run the gateway, the nodes and the plant for this long."""
        for _ in range(seconds):
            elapsed_s = self._clock.elapsed_s
            spans = [(fault.kind, *fault.span_s(0)) for fault in self._scenario.fault]
            if any(kind == "gateway-dead" and begin_s <= elapsed_s < end_s for kind, begin_s, end_s in spans):
                self._stepped.crash()
            else:
                gateway = self.gateway or self._stepped.start(self._site)
                for kind, begin_s, end_s in spans:
                    if kind == "island" and elapsed_s == max(1, math.ceil(begin_s)):
                        gateway.override(GRID, "island", min(end_s - elapsed_s, 86400) / 60)
                gateway.tick()
            if self.mode and self._modes[-1:] != [self.mode]:
                self._modes.append(self.mode)
            self.rig.step(1)
            self._clock.elapsed_s += 1

    def _platform(self, site: Site) -> DiskPlatform:
        return DiskPlatform(
            Store(site.store_folder, site.store.max_mb), self._clock, optimise_in_time, InlineWorker
        )

    def _note(self, event: Event) -> None:
        self._events.append(TimedEvent(event.time_s - self._clock.start_s, event.text))

    def _watch(self, switchyard: Switchyard) -> None:
        for watcher in self.watchers:
            watcher(switchyard)

    def _measure(self, switchyard: Switchyard) -> None:
        bus = switchyard.bus
        step_s, self._seen_s = bus.time_s - self._seen_s, bus.time_s
        if bus.hz:
            self._low_hz, self._high_hz = min(self._low_hz, bus.hz), max(self._high_hz, bus.hz)
        if abs(bus.hz - self._site.ac.frequency_hz) > _SETTLED_HZ:
            self._off_nominal_s = bus.time_s
        for name, feeder in switchyard.feeders.items():
            self._unserved_s[name] += step_s * (feeder.demand_kw > 0 and not feeder.kw)

    def outcome(self) -> Outcome:
        """Return what has been measured so far."""
        bus = self.switchyard.bus
        return Outcome(
            self._events,
            self._modes,
            (self._low_hz, self._high_hz) if self._high_hz else None,
            bus.hz,
            bus.volts,
            round(self._off_nominal_s, 2) if self._off_nominal_s < bus.time_s else None,
            bus.blackouts,
            round(bus.dark_s, 2),
            {name: round(seconds, 2) for name, seconds in self._unserved_s.items()},
            dict(self.switchyard.soc_pct),
            bus.grid.closings if bus.grid else [],
            bus.grid.opened_at_kw if bus.grid else [],
        )
