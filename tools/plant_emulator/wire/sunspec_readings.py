"""Puts a twin's values into the measurement models of its SunSpec map."""

import math
from collections.abc import Callable

from firmware_bridge.device import Values
from plant_emulator.wire.sunspec_map import MODULE_LENGTH, RegisterMap

_OFF, _TRACKING, _FAULT, _STANDBY = 1, 4, 7, 8  # St. Model 701 counts from one lower
_CONNECTED = 3
_UNDER_VOLTAGE_ALARM = 1 << 11
_CONVERSION = 0.97  # from the DC inputs of model 160 to the AC terminals


class Readings:
    """One moment's values, in SunSpec's units. None is a value that the device does not have."""

    def __init__(self, values: Values, *, has_battery: bool) -> None:
        self._values, self._has_battery = values, has_battery
        # A battery's physics names its DC side first.
        self._volts = self._get("ac_voltage_v" if "ac_voltage_v" in values else "voltage_v")
        self._watts, self._hz = self._get("power_kw", 1000), self._get("frequency_hz")
        self._battery_w = self._get("battery_kw", 1000) if "battery_kw" in values else self._watts

    def show(self, registers: RegisterMap) -> None:
        for model in registers.at:
            if encode := _ENCODERS.get(model):
                encode(self, registers)

    def _get(self, name: str, scale: float = 1.0) -> float | None:
        value = self._values.get(name, math.nan)
        return value * scale if math.isfinite(value) else None

    @property
    def _amps(self) -> float | None:
        return None if self._watts is None else abs(self._watts) / self._volts if self._volts else 0.0

    @property
    def _state(self) -> int | None:
        if not self._values:
            return None
        if self._values.get("fault"):
            return _FAULT
        if self._values.get("inverter_off"):
            return _OFF
        return _STANDBY if self._volts == 0 else _TRACKING

    def _inverter(self, registers: RegisterMap) -> None:
        registers.scaled(103, 6, {2: self._amps})
        registers.scaled(103, 13, {10: self._volts})
        registers.scaled(103, 15, {14: self._watts})
        registers.scaled(103, 17, {16: self._hz})
        registers.scaled(103, 26, {24: self._get("energy_kwh", 1000)})
        registers.scaled(103, 37, {33: self._get("temperature_c")})
        registers.put(103, {38: self._state})

    def _float_inverter(self, registers: RegisterMap) -> None:
        registers.put(113, {2: self._amps, 16: self._volts, 22: self._watts, 24: self._hz, 48: self._state})
        registers.put(113, {32: self._get("energy_kwh", 1000), 40: self._get("temperature_c")})

    def _der(self, registers: RegisterMap) -> None:
        state = self._state
        registers.put(701, {3: state and state not in (_OFF, _FAULT), 4: state and state - 1})
        registers.scaled(701, 113, {14: self._amps})
        registers.scaled(701, 114, {16: self._volts})
        registers.scaled(701, 115, {17: self._hz})
        registers.scaled(701, 116, {10: self._watts})
        registers.scaled(701, 120, {19: self._get("energy_kwh", 1000)})

    def _meter(self, registers: RegisterMap) -> None:
        registers.scaled(203, 6, {2: self._get("current_a")})
        registers.scaled(203, 15, {7: self._volts, 8: self._volts})
        registers.scaled(203, 17, {16: self._hz})
        phases = dict.fromkeys((19, 20, 21), self._get("power_kw", 1000 / 3))
        registers.scaled(203, 22, {18: self._watts} | phases)
        registers.scaled(203, 54, {38: self._get("export_kwh", 1000), 46: self._get("import_kwh", 1000)})

    def _float_meter(self, registers: RegisterMap) -> None:
        registers.put(213, {2: self._get("current_a"), 10: self._volts, 12: self._volts, 26: self._hz})
        registers.put(213, {28: self._watts} | dict.fromkeys((30, 32, 34), self._get("power_kw", 1000 / 3)))
        registers.put(213, {60: self._get("export_kwh", 1000), 68: self._get("import_kwh", 1000)})

    def _dc_inputs(self, registers: RegisterMap) -> None:
        """Two trackers, then the battery's charge and its discharge, each without a sign."""
        dc_w: list[float | None] = [None] * 4
        if self._watts is not None:
            battery_w = (self._battery_w or 0.0) if self._has_battery else 0.0
            tracker_w = max(self._watts - battery_w, 0.0) / 2 / _CONVERSION
            if not tracker_w:
                battery_w *= 1 / _CONVERSION if battery_w > 0 else _CONVERSION
            dc_w = [tracker_w, tracker_w, max(-battery_w, 0.0), max(battery_w, 0.0)]
        registers.scaled(160, 4, {21 + MODULE_LENGTH * n: watts for n, watts in enumerate(dc_w)})

    def _storage(self, registers: RegisterMap) -> None:
        registers.scaled(124, 22, {8: self._get("soc_pct") if self._has_battery else 0})

    def _capacity(self, registers: RegisterMap) -> None:
        registers.scaled(713, 8, {4: self._get("soc_pct")})

    def _battery(self, registers: RegisterMap) -> None:
        if not self._has_battery:
            start = registers.at[802] + 2
            registers.words[start : start + 62] = [0] * 62
            return
        volts = self._get("voltage_v")
        per_kw = 1000 / volts if volts else 0
        events = _UNDER_VOLTAGE_ALARM if self._values.get("low_battery") else 0
        registers.put(802, {22: _CONNECTED, 26: events} if self._values else {22: None, 26: None})
        registers.scaled(802, 56, {11: self._get("soc_pct")})
        registers.scaled(802, 59, {34: volts})
        limits = {45: self._get("charge_limit_kw", per_kw), 46: self._get("discharge_limit_kw", per_kw)}
        registers.scaled(802, 62, limits)
        registers.scaled(802, 63, {47: self._battery_w})


_ENCODERS: dict[int, Callable[[Readings, RegisterMap], None]] = {
    103: Readings._inverter,
    113: Readings._float_inverter,
    124: Readings._storage,
    160: Readings._dc_inputs,
    203: Readings._meter,
    213: Readings._float_meter,
    701: Readings._der,
    713: Readings._capacity,
    802: Readings._battery,
}
