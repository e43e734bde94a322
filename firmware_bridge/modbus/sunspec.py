"""The driver for SunSpec devices, which describe their own registers."""

import math
from collections.abc import Mapping
from dataclasses import replace

from firmware_bridge.device import DeviceError, Lever, LeverName, Original, Values
from firmware_bridge.modbus.link import Unit
from firmware_bridge.modbus.sunspec_chain import Chain
from firmware_bridge.modbus.sunspec_levers import PowerLimit, StorageRate
from firmware_bridge.modbus.sunspec_models import INVERTERS, METERS, SPOTS, Reading, span
from firmware_bridge.modbus.sunspec_reactive import ReactivePower
from firmware_bridge.ranges import plausible

_Found = dict[str, float | None]
_Control = PowerLimit | StorageRate | ReactivePower


class SunSpecDriver:
    def __init__(self, unit: Unit) -> None:
        self._chain = Chain(unit)
        self._levers: dict[LeverName, Lever] = {}
        self._rated_kw: float | None = None
        self._rated_kvar: float | None = None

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
        return round(self._control(lever, original).write(value, original), 6) + 0.0

    def release(self, lever: LeverName, original: Original) -> None:
        self._control(lever, original).release(original)

    def close(self) -> None:
        self._chain.unit.link.close()

    def _discovered(self) -> Chain:
        chain = self._chain
        if not chain.models:
            chain.discover()
            self._rated_kw = None
        if not self._rated_kw and {123, 704} & chain.models.keys():
            # A limit is a share of the maximum-power setting, or else of the rating.
            self._rated_kw = self._rating((121, "WMax"), (702, "WMax"), (702, "WMaxRtg"), (120, "WRtg"))
            self._rated_kvar = self._rating((121, "VArMaxQ1"), (120, "VArRtgQ1"))
        return chain

    def _rating(self, *sources: tuple[int, str]) -> float | None:
        given = (self._chain.read(model).get(name) for model, name in sources if model in self._chain.models)
        return _kilo(next((abs(value) for value in given if value), None))

    def _reactive(self, first: Reading) -> ReactivePower:
        """`first` is the first of models 123 and 704. A device with both may have this only in the second."""
        chain = self._chain
        control = ReactivePower(chain.unit, first, self._rated_kw, self._rated_kvar)
        if not control.lever and first.model == 123 and 704 in chain.models:
            return replace(control, reading=chain.read(704))
        return control

    def _control(self, lever: LeverName, original: Original | None = None) -> _Control:
        """Reading the model afresh checks its id, and gives the scale factors of the moment."""
        chain = self._discovered()
        control: _Control
        if lever == "limit_kw" and (reading := chain.first(123, 704)):
            control = PowerLimit(chain.unit, reading, self._rated_kw)
        elif lever == "setpoint_kvar" and (reading := chain.first(123, 704)):
            control = self._reactive(reading)
        elif lever == "setpoint_kw" and (reading := chain.first(124)):
            control = StorageRate(chain.unit, reading)
        else:
            raise DeviceError(f"this device has no SunSpec model for {lever}")
        if len(reading.words) < span(reading.model):
            raise DeviceError(f"this device's SunSpec model {reading.model} is too short for {lever}")
        size = len(control.original())
        if original is not None and (len(original) != size or not all(0 <= w <= 0xFFFF for w in original)):
            raise DeviceError(f"the saved setting {original} does not fit {lever}, so nothing was written")
        return control

    def _read(self) -> Values:
        chain = self._discovered()
        inverter, meter = self._inverter(), chain.first(*METERS)
        battery, storage, capacity = chain.first(802), chain.first(124), chain.first(713)
        if not (inverter or meter or battery or storage or capacity):
            raise DeviceError("this SunSpec device shows no inverter, meter or battery. Check the unit id")
        found = _inverter_values(inverter) if inverter else {}
        if battery:
            faults = [found.get("fault"), _flag(battery.get("State"), 99)]
            found |= _battery_values(battery)
            found["fault"] = max((fault for fault in faults if fault is not None), default=None)
            found.setdefault("power_kw", found["battery_kw"])
        if meter:
            found |= _meter_values(meter, alone=not (inverter or battery))
        charges = (
            r.get(name) for r, name in ((battery, "SoC"), (capacity, "SoC"), (storage, "ChaState")) if r
        )
        found["soc_pct"] = next((soc for soc in charges if soc is not None), None)

        controls: dict[LeverName, _Control] = {}
        if limit := chain.first(123, 704):
            controls["limit_kw"] = PowerLimit(chain.unit, limit, self._rated_kw)
            controls["setpoint_kvar"] = self._reactive(limit)
        if storage:
            controls["setpoint_kw"] = StorageRate(chain.unit, storage)
        self._levers = {name: lever for name, control in controls.items() if (lever := control.lever)}
        found |= {name: controls[name].standing() for name in self._levers}
        return plausible({name: round(value, 6) + 0.0 for name, value in found.items() if value is not None})

    def _inverter(self) -> Reading | None:
        reading = self._chain.first(*INVERTERS)
        if reading and _is_blank(reading):
            reading = self._chain.read(reading.model)
            if _is_blank(reading):
                # The fault lasts, but its zeros are no measurements.
                state = SPOTS[reading.model]["St"].offset
                none = 0x8000 if reading.model < 111 else 0x7FC0  # no scale factor; not a number
                return replace(reading, words=[none] * state + reading.words[state:])
        return reading


def _is_blank(reading: Reading) -> bool:
    """During an internal time-out a Fronius sends zeros with the state "fault"."""
    return reading.get("St") == 7 and not any(reading.get(name) for name in ("W", "Hz", "PhVphA", "WH"))


def _kilo(value: float | None) -> float | None:
    return None if value is None else value / 1000


def _flag(state: float | None, code: int) -> float | None:
    return None if state is None else float(state == code)


def _inverter_values(reading: Reading) -> _Found:
    der = reading.model == 701
    return {
        "power_kw": _kilo(reading.get("W")),
        "voltage_v": reading.get("LNV" if der else "PhVphA"),
        "current_a": reading.get("A"),
        "frequency_hz": reading.get("Hz"),
        "energy_kwh": _kilo(reading.counter("TotWhInj" if der else "WH")),
        "temperature_c": reading.get("TmpCab"),
        "fault": _flag(reading.get("InvSt"), 6) if der else _flag(reading.get("St"), 7),
    }


def _battery_values(reading: Reading) -> _Found:
    found: _Found = {"battery_kw": _kilo(reading.get("W")), "battery_voltage_v": reading.get("V") or None}
    volts, charge_a, discharge_a = (reading.get(name) for name in ("V", "AChaMax", "ADisChaMax"))
    if volts and (charge_a or discharge_a):  # two zeros may only mean that they are not filled in
        for name, amps in (("charge_limit_kw", charge_a), ("discharge_limit_kw", discharge_a)):
            found[name] = None if amps is None else amps * volts / 1000
    return found


def _meter_values(reading: Reading, alone: bool) -> _Found:
    found = {
        "power_kw" if alone else "meter_kw": _kilo(reading.get("W")),
        "import_kwh": _kilo(reading.counter("TotWhImp")),
        "export_kwh": _kilo(reading.counter("TotWhExp")),
    }
    if alone:
        volts = reading.get("PhV")
        found["voltage_v"] = reading.get("PhVphA") if volts is None else volts
        found |= {"current_a": reading.get("A"), "frequency_hz": reading.get("Hz")}
        found |= {f"power_l{n}_kw": _kilo(reading.get(f"Wph{phase}")) for n, phase in enumerate("ABC", 1)}
    return found
