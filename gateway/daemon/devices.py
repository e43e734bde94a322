"""The site's devices. Each bus is polled apart from control, so a dead one delays no tick."""

import math
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import get_args

from firmware_bridge import catalog
from firmware_bridge.device import Detachable, DeviceConfig, DeviceError, Driver, LeverName, Values
from firmware_bridge.streams.models import port_path, stored_name
from firmware_bridge.transport import SYSTEM, Transport
from gateway.common.bugs import BugLog
from gateway.daemon.command_writer import CommandWriter
from gateway.daemon.found_limits import implied_limits_kw
from gateway.daemon.platform import Platform
from gateway.daemon.saved_settings import SavedSettings
from gateway.daemon.site_changes import DeviceKey, device_keys
from gateway.daemon.worker import Worker
from gateway.secondary.actuation.setpoints import Setpoint, Setpoints
from gateway.secondary.alarms.table import Conditions
from gateway.secondary.estimation.validation import Validator, power_bounds
from gateway.site.model import Site
from gateway.site.wiring import Wiring

Kept = Mapping[str, Collection[LeverName]]  # by device, the levers that are not handed back
EVERY_LEVER: Collection[LeverName] = get_args(LeverName)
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
    return [catalog.open_bus(each, transport(each[0].name)) for each in _configs_by_bus(site, wiring)]


def _configs_by_bus(site: Site, wiring: Wiring) -> list[list[DeviceConfig]]:
    buses: dict[str, list[DeviceConfig]] = {model.bus: [] for model in wiring.models.values()}
    for device in site.device:
        buses[wiring.models[device.name].bus].append(device.config(site.folder))
    return list(buses.values())


def stored_lines(site: Site) -> set[str]:
    """Return the names that the site's GPIO lines have in systemd's store."""
    configs = [device.config(site.folder) for device in site.device]
    return {stored_name(port_path(config), config.pin) for config in configs if config.pin is not None}


@dataclass
class _PolledDevice:
    """One device. Its bus's worker writes these fields, and control reads them."""

    name: str
    key: DeviceKey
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

    @property
    def is_frozen(self) -> bool:
        return self.error == _FROZEN.rstrip(".")


@dataclass
class _Bus:
    """The devices that share one link, and the worker that polls them."""

    devices: list[_PolledDevice]
    controls: bool
    worker: Worker = field(init=False)
    closing: bool = False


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
        self._platform, self._clock, self._now_s = platform, platform.clock, now_s
        self._saved_settings, self._bugs = saved_settings, BugLog()
        self._setpoints: Setpoints | None = None
        self._buses: list[_Bus] = []
        self._devices: list[_PolledDevice] = []
        self._controls = site.site.mode == "control"
        self.rewire(site, wiring, {})

    def rewire(self, site: Site, wiring: Wiring, kept: Kept) -> set[str]:
        """Go on with a reloaded site file, and return the devices that were handed back, but for `kept`.

        Those are the ones whose own settings changed. The others on their buses keep their commands.
        """
        keys, controls = device_keys(site), site.site.mode == "control"
        same_mode, self._controls = controls == self._controls, controls
        same = {each.name: each for each in self._devices if same_mode and each.key == keys.get(each.name)}
        changed = {polled.name for polled in self._devices} - same.keys()
        wanted = {frozenset(config.name for config in each): each for each in _configs_by_bus(site, wiring)}
        staying, leaving = list[_Bus](), list[_Bus]()
        for bus in self._buses:
            names = frozenset(polled.name for polled in bus.devices)
            if names <= same.keys() and names in wanted:
                del wanted[names]
                staying.append(bus)
            else:
                leaving.append(bus)
        self._close_buses(leaving, {**kept, **dict.fromkeys(same, EVERY_LEVER)})
        self._setpoints = None
        self._buses = staying + [self._open(configs, keys, same) for configs in wanted.values()]
        by_name = {polled.name: polled for bus in self._buses for polled in bus.devices}
        self._devices = [by_name[name] for name in keys]
        for polled in self._devices:
            polled.validator.bounds_kw = power_bounds(site, wiring, polled.name)
            polled.writer.found_limits.implied_kw = implied_limits_kw(site, polled.name)
            polled.writer.found_limits.shares_input = site.grid is not None
        return changed

    def _open(
        self, configs: list[DeviceConfig], keys: Mapping[str, DeviceKey], same: Mapping[str, _PolledDevice]
    ) -> _Bus:
        bus = _Bus([], self._controls)
        for name, driver in catalog.open_bus(configs, self._platform.transport(configs[0].name)).items():
            table = keys[name][0]
            writer = CommandWriter(table, driver, self._saved_settings, self._bugs)
            polled = _PolledDevice(name, keys[name], driver, Validator({}, invert=table.invert), writer)
            if old := same.get(name):
                writer.carry_on_from(old.writer)
                # Its values stay fresh, but nothing is written until the new driver has read it.
                polled = replace(old, driver=driver, writer=writer, failures=max(1, old.failures))
            bus.devices.append(polled)
        bus.worker = self._platform.spawn(partial(self._poll_bus, bus))
        return bus

    def outlasting(self) -> set[str]:
        """Return the devices whose commands do not end with this process, though their leases may lapse."""
        drivers = {polled.name: polled.driver for polled in self._devices}
        return {name for name, d in drivers.items() if not isinstance(d, Detachable) or d.outlasts_process}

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

    def frozen(self) -> set[str]:
        """Return the devices that answer, but only repeat old values."""
        return {polled.name for polled in self._devices if polled.is_frozen}

    def errors(self, now_s: float) -> dict[str, str]:
        """Why each device that has been asked gives no values."""
        return {
            polled.name: polled.error or "it has stopped answering"
            for polled in self._devices
            if now_s > polled.fresh_until_s and (polled.error or polled.latest[1] > -math.inf)
        }

    def conditions(self) -> Conditions:
        """Return the alarm conditions of writing to the devices."""
        found: Conditions = {}
        for polled in self._devices:
            found |= polled.writer.conditions | polled.writer.found_limits.conditions()
        return found

    def bugs(self) -> list[str]:
        """Return the bugs that now affect reading or writing a device, or a bus's worker."""
        found = [bug for polled in self._devices for bug in (polled.bug, *polled.writer.bugs.values()) if bug]
        return found + [bus.worker.failure for bus in self._buses if bus.worker.failure]

    def poll(self, setpoints: Setpoints | None) -> None:
        """Begin a round on each idle bus. With None, or in observe mode, nothing is written."""
        self._setpoints = setpoints if self._controls else None
        for bus in self._buses:
            bus.worker.trigger()

    def read(self) -> None:
        """Read every device that is due, in this thread. It is for a clock with `reads_before_tick`."""
        for polled in self._devices:
            if self._now_s() >= polled.retry_s:
                self._read(polled)

    def close(self, kept: Kept | None = None) -> None:
        """Hand back every lever but the `kept`, and let go of the ports."""
        self._setpoints = None
        self._close_buses(self._buses, kept or {})

    def drop(self, *, power_cut: bool) -> None:
        """Let go of the ports and hand nothing back, as a killed process does. A power cut drops relays."""
        for polled in self._devices:
            _let_go(polled.driver, keeping=not power_cut)

    def _close_buses(self, buses: list[_Bus], kept: Kept) -> None:
        if not buses:
            return
        for bus in buses:
            bus.closing = True
            bus.worker.finish(partial(self._close, bus, kept))
        deadline = time.monotonic() + _CLOSES_IN_S
        for bus in buses:
            bus.worker.join(deadline - time.monotonic())

    def _poll_bus(self, bus: _Bus) -> None:
        written, began_s = None, self._now_s()
        for polled in bus.devices:
            # On a slow bus a round outlasts several ticks, and their commands must not wait for it.
            if (setpoints := self._setpoints) is not written and setpoints is not None and not bus.closing:
                written = setpoints
                for other in bus.devices:
                    self._write(other, setpoints.get(other.name, {}))
            if self._clock.reads_before_tick:
                return
            if self._now_s() >= polled.retry_s and not bus.closing:
                self._read(polled)
        for polled in bus.devices:
            polled.poll_s = self._now_s() - began_s

    def _write(self, polled: _PolledDevice, setpoints: Mapping[LeverName, Setpoint]) -> None:
        if polled.is_frozen and "on" in setpoints:
            # It still answers, and a start or a stop must not wait for its values to move.
            polled.writer.write({"on": setpoints["on"]}, *polled.latest, self._now_s())
        elif polled.latest[1] > -math.inf and not polled.failures:
            polled.writer.write(setpoints, *polled.latest, self._now_s())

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

    def _close(self, bus: _Bus, kept: Kept) -> None:
        for polled in sorted(bus.devices, key=lambda polled: polled.failures) if bus.controls else ():
            polled.writer.hand_back(self._now_s(), kept.get(polled.name, ()))
        for polled in bus.devices:
            _let_go(polled.driver, keeping=polled.name in kept)


def _let_go(driver: Driver, *, keeping: bool) -> None:
    if keeping and isinstance(driver, Detachable):
        driver.detach()
    else:
        driver.close()
