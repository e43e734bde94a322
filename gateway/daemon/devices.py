"""The site's devices. Each bus is polled apart from control, so a dead one delays no tick."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from firmware_bridge import catalog
from firmware_bridge.device import DeviceConfig, DeviceError, Driver, Values
from firmware_bridge.transport import SYSTEM, Transport
from gateway.common.bugs import BugLog
from gateway.daemon.command_writer import CommandWriter
from gateway.daemon.platform import Platform
from gateway.daemon.saved_settings import SavedSettings
from gateway.secondary.actuation.setpoints import Setpoints
from gateway.secondary.alarms.table import Conditions
from gateway.secondary.estimation.validation import Validator, power_bounds
from gateway.site.model import Site
from gateway.site.wiring import Wiring

_FRESH_S, _LONGEST_FRESH_S = 10, 60
_LAGS_AFTER_S = 20
_FAILURES_TO_EXPIRE = 3
_LONGEST_BACK_OFF_S = 30
_CLOSES_IN_S = 15
_FROZEN = "it repeats the same values while power flows, so they are old. Restart it or its converter"


def open_buses(
    site: Site, wiring: Wiring, transport: Callable[[str], Transport] = lambda device: SYSTEM
) -> list[dict[str, Driver]]:
    """The drivers, bus by bus. Nothing is connected yet."""
    buses: dict[str, list[DeviceConfig]] = {model.bus: [] for model in wiring.models.values()}
    for device in site.device:
        buses[wiring.models[device.name].bus].append(device.config(site.folder))
    return [catalog.open_bus(configs, transport(configs[0].name)) for configs in buses.values()]


@dataclass
class _PolledDevice:
    """One device. Its bus's worker writes these fields, and control reads them."""

    name: str
    driver: Driver
    validator: Validator
    writer: CommandWriter
    latest: tuple[Values, float] = ({}, -math.inf)  # the values, and when they were asked for
    fresh_until_s: float = -math.inf
    error: str | None = None
    bug: str | None = None  # while it is mgw that fails to read it
    failures: int = 0
    retry_s: float = -math.inf
    poll_s: float = 0.0  # how long its bus took last time


class Devices:
    """The latest values of every device, and the writing of set-points. Times are on the site's clock."""

    def __init__(
        self,
        site: Site,
        wiring: Wiring,
        saved_settings: SavedSettings,
        platform: Platform,
        now_s: Callable[[], float],
    ) -> None:
        self._clock, self._now_s = platform.clock, now_s
        self._controls = site.site.mode == "control"
        self._setpoints: Setpoints | None = None
        self._closing, self._bugs = False, BugLog()
        tables = {device.name: device for device in site.device}
        self._buses = [
            [
                _PolledDevice(
                    name,
                    driver,
                    Validator({}, invert=tables[name].invert),
                    CommandWriter(tables[name], driver, saved_settings, self._bugs),
                )
                for name, driver in drivers.items()
            ]
            for drivers in open_buses(site, wiring, platform.transport)
        ]
        by_name = {polled.name: polled for bus in self._buses for polled in bus}
        self._devices = [by_name[name] for name in tables]
        self.rewire(site, wiring)
        self.workers = [platform.spawn(partial(self._poll_bus, bus)) for bus in self._buses]

    def rewire(self, site: Site, wiring: Wiring) -> None:
        """Take the bounds of plausible power from a reloaded site file."""
        for polled in self._devices:
            polled.validator.bounds_kw = power_bounds(site, wiring, polled.name)

    def readings(self, now_s: float) -> dict[str, Values]:
        """Return the values of each device that has fresh ones. A device's values expire together."""
        return {polled.name: polled.latest[0] for polled in self._devices if now_s <= polled.fresh_until_s}

    def lagging(self, now_s: float) -> set[str]:
        """Return the devices whose values are too old to show whether a command was obeyed."""
        return {
            polled.name
            for polled in self._devices
            if now_s - polled.latest[1] > max(_LAGS_AFTER_S, self._clock.lag_s)
        }

    def errors(self, now_s: float) -> dict[str, str]:
        """Why each device that has been asked gives no values."""
        return {
            polled.name: polled.error or "it has stopped answering"
            for polled in self._devices
            if now_s > polled.fresh_until_s and (polled.error or polled.latest[1] > -math.inf)
        }

    def conditions(self) -> Conditions:
        """Return the alarm conditions of writing to the devices."""
        return {key: text for polled in self._devices for key, text in polled.writer.conditions.items()}

    def bugs(self) -> list[str]:
        """Return the bugs that now affect reading or writing a device, or a bus's worker."""
        found = [bug for polled in self._devices for bug in (polled.bug, *polled.writer.bugs.values()) if bug]
        return found + [worker.failure for worker in self.workers if worker.failure]

    def poll(self, setpoints: Setpoints | None) -> None:
        """Begin a round on each idle bus. With None, or in observe mode, nothing is written."""
        self._setpoints = setpoints if self._controls else None
        for worker in self.workers:
            worker.trigger()

    def read(self) -> None:
        """Read every device that is due, in this thread. It is for a clock with `reads_before_tick`."""
        for polled in self._devices:
            if self._now_s() >= polled.retry_s:
                self._read(polled)

    def close(self) -> None:
        """Hand every lever back, and let go of the ports."""
        self._setpoints, self._closing = None, True
        for worker, bus in zip(self.workers, self._buses, strict=True):
            worker.finish(partial(self._close, bus))
        deadline = time.monotonic() + _CLOSES_IN_S
        for worker in self.workers:
            worker.join(deadline - time.monotonic())

    def drop(self) -> None:
        """Let go of the ports and hand nothing back, as a killed process does."""
        for polled in self._devices:
            polled.driver.close()

    def _poll_bus(self, bus: list[_PolledDevice]) -> None:
        written, began_s = None, self._now_s()
        for polled in bus:
            # On a slow bus a round outlasts several ticks, and their commands must not wait for it.
            if (setpoints := self._setpoints) is not written and setpoints is not None:
                written = setpoints
                for other in bus:
                    if other.latest[1] > -math.inf and not other.failures:
                        other.writer.write(setpoints.get(other.name, {}), *other.latest, self._now_s())
            if self._clock.reads_before_tick:
                return
            if self._now_s() >= polled.retry_s and not self._closing:
                self._read(polled)
        for polled in bus:
            polled.poll_s = self._now_s() - began_s

    def _read(self, polled: _PolledDevice) -> None:
        asked_s, warp = self._now_s(), self._clock.warp
        try:
            values = polled.validator.passed(polled.writer.attributed(polled.driver.read()), asked_s)
            if not values and polled.validator.frozen:
                polled.fresh_until_s = -math.inf
                raise DeviceError(_FROZEN)
        except Exception as error:  # a bug in one driver must not silence its whole bus
            polled.bug = None if isinstance(error, DeviceError) else self._bugs.report(error)
            polled.error = (
                f"this is {polled.bug}, and no fault of the device" if polled.bug else str(error).rstrip(".")
            )
            polled.failures += 1
            if polled.failures >= _FAILURES_TO_EXPIRE:
                polled.fresh_until_s = -math.inf
                # A time-out costs real seconds, however fast a rehearsal runs.
                back_off_s = min(2.0 ** min(polled.failures - _FAILURES_TO_EXPIRE, 8), _LONGEST_BACK_OFF_S)
                polled.retry_s = self._now_s() + back_off_s * max(1.0, warp / _LONGEST_BACK_OFF_S)
            return
        if polled.failures >= _FAILURES_TO_EXPIRE:
            polled.writer.forget_sent()
        polled.latest, polled.error, polled.bug, polled.failures = (values, asked_s), None, None, 0
        # It is read once a round, so on a slow bus its values must last longer.
        slow_s = min(3 * polled.poll_s, _LONGEST_FRESH_S)
        polled.fresh_until_s = self._now_s() + max(_FRESH_S, slow_s, self._clock.lag_s, 2 * warp)

    def _close(self, bus: list[_PolledDevice]) -> None:
        for polled in sorted(bus, key=lambda polled: polled.failures):
            if self._controls:
                polled.writer.hand_back(self._now_s())
        for polled in bus:
            polled.driver.close()
