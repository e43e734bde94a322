"""A twin as a SunSpec device: an inverter, a battery inverter or a meter, by the assets that it serves."""

import math

from firmware_bridge.device import LeverName, Values
from firmware_bridge.modbus.numbers import marker, pack, reading_range, unpack
from firmware_bridge.modbus.profile import Table
from firmware_bridge.modbus.sunspec_models import BASES, END, MARKER, SPOTS
from gateway.site.model import RENEWABLE_KINDS
from plant_emulator.wire.twin import Twin

_LENGTHS = {1: 66, 103: 50, 121: 30, 123: 24, 124: 24, 203: 105, 802: 62}
# The offsets of signed points and scale factors, whose mark for "not implemented" is not all ones.
_SIGNED = {
    103: (6, *range(13, 16), *range(17, 24), 26, 28, *range(30, 38)),
    121: (4, *range(8, 12), *range(13, 17), *range(22, 32)),
    123: (10, *range(15, 18), *range(23, 26)),
    124: (12, 13, *range(18, 26)),
    203: (*range(2, 38), 54, 71, 104),
    802: (44, 47, 49, *range(52, 64)),
}
_COUNTERS = {103: (24, 25), 203: (*range(38, 54), *range(55, 71), *range(72, 104))}
# Each function: its model, and the offsets of its enable, its revert time and all that may be written.
_FUNCTIONS = (
    (123, 9, 7, range(5, 10)),
    (123, 22, 19, (15, *range(18, 23))),
    (124, 5, 15, (5, *range(12, 18))),
)
_FULL = 10_000  # 100 %, at a scale factor of -2
_NONE: Values = {}


class SunSpecDevice:
    """Its points follow the twin's values, and its controls set the twin's levers."""

    def __init__(self, twin: Twin) -> None:
        self.twin = twin
        models = [121, 123] if twin.kinds & {*RENEWABLE_KINDS, "battery"} else []
        models += [124, 802] if "battery" in twin.kinds else []
        self._words = list(MARKER)
        self._shown: dict[tuple[int, str], dict[str, float | None]] = {}  # by model and first point
        self._at: dict[int, int] = {}  # each model's place in `_words`
        for model in (1, 103, *models) if models else (1, 203):
            self._at[model] = len(self._words)
            self._words += [
                model,
                _LENGTHS[model],
                *(_blank(model, at) for at in range(2, _LENGTHS[model] + 2)),
            ]
        self._words += [END, 0]
        for offset, text in ((2, "mgw"), (18, "emulator"), (50, twin.config.name)):
            data = text.encode()[:32].ljust(32, b"\0")
            self._set(1, offset, [int.from_bytes(data[at : at + 2]) for at in range(0, 32, 2)])
        self._set(1, 66, [twin.config.unit or 1])
        # The rating is rounded up to what a register holds, so that 100 % allows all of it.
        exponent = _exponent(twin.rated_kw * 1000, 65_000, 0)
        rating = math.ceil(twin.rated_kw * 1000 / 10**exponent)
        self._full_kw = rating * 10**exponent / 1000
        if 123 in self._at:
            self._scaled(121, {"WMax": self._full_kw * 1000}, exponent)
            self._scaled(123, {"WMaxLimPct": 100}, -2)
            self._set(123, 4, [1, _FULL, 0, 0, 0, 0])
            self._scaled(123, {"VArWMaxPct": 0}, -2)
            self._set(123, 18, [0, 0, 0, 0, 0])
        if 124 in self._at:
            self._scaled(124, {"WChaMax": self._full_kw * 1000}, exponent)
            self._scaled(124, {"OutWRte": 100, "InWRte": 100, "StorCtl_Mod": 0}, -2)
            self._set(124, 14, [0, 0, 0, 0])
        self._encoded: Values | None = None
        self._lapses: dict[tuple[int, int], float] = {}  # by model and enable

    def read(self, unit: int, table: Table, address: int, count: int) -> list[int] | None:
        start = address - BASES[0]
        if table != "holding" or start < 0 or start + count > len(self._words):
            return None
        values = _NONE if self.twin.fault == "no-value" else self.twin.values
        if values is not self._encoded:
            self._encoded = values
            self._encode(values)
        return self._words[start : start + count]

    def accepts(self, unit: int, table: Table, address: int, count: int) -> bool:
        return table == "holding" and self._written(address, count) is not None

    def write(self, unit: int, table: Table, address: int, words: list[int], now_s: float) -> None:
        if function := self._written(address, len(words)):
            model, enable, timer = function
            self._set(model, address - BASES[0] - self._at[model], words)
            self._lapses[model, enable] = now_s + (self._word(model, timer) or math.inf)
            self._tell()

    def end_leases(self, now_s: float) -> None:
        for model, enable in [key for key, end_s in self._lapses.items() if end_s <= now_s]:
            del self._lapses[model, enable]
            self._set(model, enable, [0])
            self._tell()

    def _written(self, address: int, count: int) -> tuple[int, int, int] | None:
        for model, enable, timer, writable in _FUNCTIONS:
            if model in self._at:
                offset = address - BASES[0] - self._at[model]
                if offset in writable and all(at in writable for at in range(offset, offset + count)):
                    return model, enable, timer
        return None

    def _tell(self) -> None:
        levers: dict[LeverName, float] = {}
        if 123 in self._at and self._word(123, 9) == 1:
            levers["limit_kw"] = self._word(123, 5) * self._full_kw / _FULL
        if 123 in self._at and self._word(123, 22) == self._word(123, 21) == 1:
            levers["setpoint_kvar"] = unpack([self._word(123, 15)], "s16") * self._full_kw / _FULL
        if 124 in self._at and (mode := self._word(124, 5)) & 3:
            most = unpack([self._word(124, 12)], "s16") if mode & 2 else _FULL
            least = -unpack([self._word(124, 13)], "s16") if mode & 1 else -_FULL
            if most < 0 or least > 0 or most == least:  # a window around 0 commands nothing
                levers["setpoint_kw"] = min(max(0, least), most) * self._full_kw / _FULL
        self.twin.levers = levers

    def _encode(self, values: Values) -> None:
        def get(name: str, scale: float = 1.0) -> float | None:
            return values[name] * scale if math.isfinite(values.get(name, math.nan)) else None

        # A battery's physics names its DC side first.
        volts, watts = get("ac_voltage_v") or get("voltage_v"), get("power_kw", 1000)
        if 203 in self._at:
            phases = {f"Wph{phase}": get("power_kw", 1000 / 3) for phase in "ABC"}
            self._scaled(203, {"W": watts} | phases)
            self._scaled(203, {"PhV": volts, "PhVphA": volts})
            self._scaled(203, {"A": get("current_a")})
            self._scaled(203, {"Hz": get("frequency_hz")})
            self._scaled(203, {"TotWhImp": get("import_kwh", 1000), "TotWhExp": get("export_kwh", 1000)})
            return
        amps = abs(watts) / volts if watts is not None and volts else None
        state = (7 if values.get("fault") else 4) if values else None
        points = {"W": watts, "A": amps, "PhVphA": volts, "Hz": get("frequency_hz"), "St": state}
        for name, value in (points | {"WH": get("energy_kwh", 1000), "TmpCab": get("temperature_c")}).items():
            self._scaled(103, {name: value})
        if 802 in self._at:
            dc_volts = get("voltage_v")
            per_kw = 1000 / dc_volts if dc_volts else 0
            self._scaled(124, {"ChaState": get("soc_pct")})
            self._scaled(802, {"SoC": get("soc_pct"), "State": 3 if values else None})
            self._scaled(802, {"V": dc_volts})
            self._scaled(802, {"W": get("battery_kw", 1000) if "battery_kw" in values else watts})
            limits = {
                "AChaMax": get("charge_limit_kw", per_kw),
                "ADisChaMax": get("discharge_limit_kw", per_kw),
            }
            self._scaled(802, limits)

    def _scaled(self, model: int, points: dict[str, float | None], exponent: int | None = None) -> None:
        """Points that share a scale factor. As on real devices, it follows their size."""
        name = next(iter(points))
        if exponent is None and self._shown.get((model, name)) == points:
            return
        first, self._shown[model, name] = SPOTS[model][name], points
        if exponent is None:
            largest = max([abs(value or 0) for value in points.values()])
            exponent = _exponent(largest, 2e9, 0) if first.type == "u32" else _exponent(largest, 32_000, -2)
        for name, value in points.items():
            spot = SPOTS[model][name]
            if spot.factor:
                self._set(model, spot.factor, pack(exponent, "s16"))
            if value is None:
                self._set(model, spot.offset, [0, 0] if spot.type == "u32" else marker(spot.type, "lowest"))
            else:
                low, high = reading_range(spot.type, "lowest")
                raw = value / 10**exponent if spot.factor else value
                self._set(model, spot.offset, pack(min(max(raw, low), high), spot.type))

    def _word(self, model: int, offset: int) -> int:
        return self._words[self._at[model] + offset]

    def _set(self, model: int, offset: int, words: list[int]) -> None:
        start = self._at[model] + offset
        self._words[start : start + len(words)] = words


def _blank(model: int, offset: int) -> int:
    if model == 1 or offset in _COUNTERS.get(model, ()):
        return 0
    return 0x8000 if offset in _SIGNED[model] else 0xFFFF


def _exponent(value: float, highest: float, finest: int) -> int:
    for exponent in range(finest, 10):
        if value <= highest * 10**exponent:
            return exponent
    return 10
