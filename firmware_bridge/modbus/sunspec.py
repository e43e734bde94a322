"""The driver for SunSpec devices, which describe their own registers."""

import math
from collections.abc import Mapping
from dataclasses import replace

from firmware_bridge.device import DeviceError, Lever, LeverName, Original, Values
from firmware_bridge.modbus import sunspec_values as meaning
from firmware_bridge.modbus.link import Unit
from firmware_bridge.modbus.sunspec_chain import Chain
from firmware_bridge.modbus.sunspec_levers import PowerLimit, StorageRate
from firmware_bridge.modbus.sunspec_models import INVERTERS, METERS, Reading, span
from firmware_bridge.modbus.sunspec_setpoints import ActivePower, ReactivePower
from firmware_bridge.ranges import plausible

_Control = PowerLimit | StorageRate | ActivePower | ReactivePower


class SunSpecDriver:
    """An inverter, a battery or a meter. `revert_limit_pct` is the site file's key of that name."""

    def __init__(self, unit: Unit, revert_limit_pct: float | None = None) -> None:
        self._chain = Chain(unit)
        self._revert_pct = revert_limit_pct
        self._levers: dict[LeverName, Lever] = {}
        self._seen: dict[LeverName, tuple[_Control, Lever | None, float | None]] = {}  # and what stood
        self._rated_kw: float | None = None
        self._rated_kvar: float | None = None
        self._had_battery = False  # a battery that sleeps may look like none
        self._hybrid_limit: tuple[float, Original] | None = None  # a PV limit that stands beside a battery

    @property
    def levers(self) -> Mapping[LeverName, Lever]:
        return self._levers

    def read(self) -> Values:
        try:
            return self._read()
        except DeviceError:
            self._chain.models = {}  # a restart or new firmware may have moved them
            raise

    def original(self, lever: LeverName) -> Original:
        return self._control(lever).original()

    def write(self, lever: LeverName, value: float, original: Original) -> float:
        if not math.isfinite(value):
            raise DeviceError(f"{lever} = {value} is not a number, so nothing was written")
        standing = self._control(lever, original).write(value, original)
        if lever == "limit_kw" and self._had_battery:
            self._hybrid_limit = (value, original)
        self._keep_limit_beside(lever)
        return round(standing, 6) + 0.0

    def release(self, lever: LeverName, original: Original) -> None:
        if lever == "limit_kw":
            self._hybrid_limit = None
        self._control(lever, original).release(original)
        self._keep_limit_beside(lever)

    def close(self) -> None:
        self._chain.unit.link.close()

    def _keep_limit_beside(self, changed: LeverName) -> None:
        """A hybrid limits the sum of PV and battery, so the limit must move with the battery's set-point."""
        if changed == "setpoint_kw" and self._hybrid_limit:
            self.write("limit_kw", *self._hybrid_limit)

    def _discovered(self) -> Chain:
        chain = self._chain
        if not chain.models:
            chain.discover()
            chain.identify()
            self._seen.clear()
            self._rated_kw = None
        if not self._rated_kw and {123, 704} & chain.models.keys():
            # A limit is a share of the maximum-power setting, or else of the rating.
            self._rated_kw = self._rating((121, "WMax"), (702, "WMax"), (702, "WMaxRtg"), (120, "WRtg"))
            self._rated_kvar = self._rating((121, "VArMaxQ1"), (120, "VArRtgQ1"))
        return chain

    def _rating(self, *sources: tuple[int, str]) -> float | None:
        given = (self._chain.read(model).get(name) for model, name in sources if model in self._chain.models)
        return meaning.kilo(next((abs(value) for value in given if value), None))

    def _battery_models(self) -> list[Reading | None]:
        chain = self._chain
        return [chain.read(model) if model in chain.models else None for model in (802, 124, 713)]

    def _limit(self, reading: Reading, storage: Reading | None) -> PowerLimit:
        if not self._had_battery:
            return PowerLimit(self._chain, reading, self._rated_kw, self._revert_pct)
        told_kw = StorageRate(self._chain, storage).standing() if storage else None
        return PowerLimit(
            self._chain, reading, self._rated_kw, None, math.inf if told_kw is None else told_kw
        )

    def _reactive(self, first: Reading) -> ReactivePower:
        """`first` is the first of models 123 and 704. A device with both may have this only in the second."""
        chain = self._chain
        control = ReactivePower(chain, first, self._rated_kw, self._rated_kvar)
        if first.model == 123 and 704 in chain.models and not control.lever:
            return replace(control, reading=chain.read(704))
        return control

    def _setpoint(self, storage: Reading | None, original: Original | None = None) -> _Control | None:
        """Model 124 before 704. A stored original belongs to the one that it fits."""
        chain = self._chain
        rates = StorageRate(chain, storage) if storage else None
        if rates and 704 in chain.models:
            fits = rates.lever if original is None else len(original) == len(rates.original())
            rates = rates if fits else None
        if rates or 704 not in chain.models:
            return rates
        return ActivePower(chain, chain.read(704), self._rated_kw)

    def _control(self, lever: LeverName, original: Original | None = None) -> _Control:
        """Reading the model afresh checks its id, and gives the scale factors of the moment."""
        chain = self._discovered()
        control: _Control | None = None
        if lever == "limit_kw" and (reading := chain.first(123, 704)):
            battery, storage, capacity = self._battery_models()
            self._had_battery |= meaning.shows_battery(battery, storage, capacity)
            control = self._limit(reading, storage)
        elif lever == "setpoint_kvar" and (reading := chain.first(123, 704)):
            control = self._reactive(reading)
        elif lever == "setpoint_kw":
            control = self._setpoint(chain.first(124), original)
        if not control:
            raise DeviceError(f"this device has no SunSpec model for {lever}")
        if len(control.reading.words) < span(model := control.reading.model):
            raise DeviceError(f"this device's SunSpec model {model} is too short for {lever}")
        size = len(control.original())
        if original is not None and (len(original) != size or not all(0 <= w <= 0xFFFF for w in original)):
            raise DeviceError(f"the saved setting {original} does not fit {lever}, so nothing was written")
        return control

    def _read(self) -> Values:
        chain = self._discovered()
        inverter, meter = self._inverter(), chain.first(*METERS)
        battery, storage, capacity = self._battery_models()
        if not (inverter or meter or battery or storage or capacity):
            raise DeviceError("this SunSpec device shows no inverter, meter or battery. Check the unit id")
        has_battery = meaning.shows_battery(battery, storage, capacity)
        self._had_battery |= has_battery
        found = meaning.inverter_values(inverter, has_battery=self._had_battery) if inverter else {}
        if has_battery:
            bank = meaning.battery_values(battery, storage, capacity)
            found |= bank | {"fault": found.get("fault") or bank.get("fault", found.get("fault"))}
        if battery:
            found["battery_kw"] = meaning.kilo(battery.get("W"))
            found.setdefault("power_kw", found["battery_kw"])
        elif storage and (inputs := chain.first(160)):
            unlabelled = self._had_battery and chain.maker.storage_modules
            if modules := meaning.storage_modules(inputs, unlabelled=unlabelled):
                found |= meaning.hybrid_values(inputs, modules, found.get("power_kw"))
        if meter:
            found |= meaning.meter_values(meter, alone=not (inverter or battery))
        found |= self._find_levers(storage)
        return plausible({name: round(value, 6) + 0.0 for name, value in found.items() if value is not None})

    def _find_levers(self, storage: Reading | None) -> meaning.Found:
        """Note which levers the device has now, and return what stands on each."""
        controls: dict[LeverName, _Control] = {}
        if limit := self._chain.first(123, 704):
            controls["limit_kw"] = self._limit(limit, storage)
            controls["setpoint_kvar"] = self._reactive(limit)
        if self._had_battery and (setpoint := self._setpoint(storage)):
            controls["setpoint_kw"] = setpoint
        for name, control in controls.items():
            if name not in self._seen or self._seen[name][0] != control:  # settings seldom change
                lever = control.lever
                self._seen[name] = (control, lever, control.standing() if lever else None)
        self._levers = {name: lever for name in controls if (lever := self._seen[name][1])}
        return {name: self._seen[name][2] for name in self._levers}

    def _inverter(self) -> Reading | None:
        for _ in range(2):
            reading = self._chain.first(*INVERTERS)
            if not (reading and meaning.is_blank(reading)):
                return reading
        raise DeviceError(
            f"unit {self._chain.unit.id} sends only zeros, as when its data logger has lost the inverter. "
            "Check the inverter's display"
        )
