"""A twin as a SunSpec device: an inverter, a battery inverter or a meter, by the assets that it serves."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from firmware_bridge.device import LeverName, Values
from firmware_bridge.modbus.profile import Table
from gateway.site.model import RENEWABLE_KINDS
from plant_emulator.wire.sunspec_map import BASE, MODULE_LENGTH, MODULES, RegisterMap, exponent
from plant_emulator.wire.sunspec_readings import Readings
from plant_emulator.wire.sunspec_variants import VARIANTS
from plant_emulator.wire.twin import Twin


class _Function(NamedTuple):
    """One control function, by its offsets in its model."""

    model: int
    enable: int
    timer: int
    writable: Collection[int]
    reverts: tuple[tuple[int, int], ...] = ()  # each point, and the one that it is set from at the time-out


_FUNCTIONS = (
    _Function(123, 9, 7, range(5, 10)),
    _Function(123, 22, 19, (15, *range(18, 23))),
    _Function(124, 5, 15, (5, *range(12, 18))),
    _Function(704, 14, 18, range(14, 20), ((14, 17), (15, 16))),
    _Function(704, 22, 31, range(22, 33), ((22, 30), (24, 26), (28, 29))),
    _Function(704, 35, 45, range(35, 47), ((35, 44), (38, 40), (42, 43))),
)
_FULL = 10_000  # 100 %, at a scale factor of -2
_NONE: Values = {}


class SunSpecDevice:
    """Its points follow the twin's values, and its controls set the twin's levers."""

    def __init__(self, twin: Twin) -> None:
        self.twin = twin
        self._variant = variant = VARIANTS[twin.variant]
        self._has_battery = "battery" in twin.kinds
        models: tuple[int, ...] = (variant.meter,)
        if twin.kinds & {*RENEWABLE_KINDS, "battery"}:
            models = variant.models + (variant.battery_models if self._has_battery else ())
        self._map = RegisterMap((1, *models), end_length=variant.end_length)
        for offset, text in ((2, variant.manufacturer), (18, "emulator"), (50, twin.config.name)):
            self._map.text(1, offset, 16, text)
        # The rating is rounded up to what a register holds, so that 100 % allows all of it.
        power = exponent(twin.rated_kw * 1000, 65_000, 0)
        rating = math.ceil(twin.rated_kw * 1000 / 10**power)
        self._full_kw = rating * 10**power / 1000
        self._at_boot = self._settings(rating, power)
        self._boot()
        if 160 in self._map.at:
            for n, label in enumerate(("MPPT 1", "MPPT 2", "StCha 3", "StDisCha 4")):
                self._map.text(160, 11 + MODULE_LENGTH * n, 8, label)
        self._unreadable, self._missing, self._in_flash = (
            {BASE + self._map.at[123] + offset for offset in offsets if 123 in self._map.at}
            for offsets in (variant.unreadable, variant.missing, variant.in_flash)
        )
        self._encoded: Values | None = None
        self._lapses: dict[_Function, float] = {}

    def _boot(self) -> None:
        for model, points in self._at_boot.items():
            if model in self._map.at:
                self._map.put(model, points)

    def _settings(self, rating: int, power: int) -> dict[int, Mapping[int, float | None]]:
        """What the points that are no measurements hold at first."""
        controls = {4: 1, 5: _FULL, 9: int(self._variant.enabled), 23: -2, 25: -2}
        controls |= dict.fromkeys((6, 7, 8, 15, 18, 19, 20, 21, 22), 0)
        storage = {2: rating if self._has_battery else 0, 18: power, 12: _FULL, 13: _FULL, 25: -2}
        der = {15: _FULL, 16: _FULL, 54: -2, 55: 0, 56: -2, 57: 0, 58: -2}
        der |= dict.fromkeys((14, 17, 18, 22, 23, 24, 26, 28, 29, 30, 31, 35, 36, 38, 40, 42, 43, 44, 45), 0)
        return {
            1: {66: self.twin.config.unit or 1},
            120: {3: rating, 4: power},
            121: {2: rating, 22: power},
            123: {**controls, **dict.fromkeys(self._variant.missing)},
            124: storage | dict.fromkeys((5, 14, 15, 16, 17), 0),
            160: {8: MODULES} | {10 + MODULE_LENGTH * n: n + 1 for n in range(MODULES)},
            702: {2: rating, 26: rating, 45: power},
            704: der,
        }

    def takes(self, function: int) -> bool:
        """Whether it can be written with this Modbus function."""
        return function in self._variant.functions

    def read(self, unit: int, table: Table, address: int, count: int) -> list[int] | None:
        start = address - BASE
        if table != "holding" or start < 0 or start + count > len(self._map.words):
            return None
        if self._unreadable and not self._unreadable.isdisjoint(range(address, address + count)):
            return None
        values = _NONE if self.twin.fault == "no-value" else self.twin.values
        if values is not self._encoded:
            self._encoded = values
            Readings(values, has_battery=self._has_battery).show(self._map)
        return self._map.words[start : start + count]

    def accepts(self, unit: int, table: Table, address: int, count: int) -> bool:
        return table == "holding" and self._written(address, count) is not None

    def write(self, unit: int, table: Table, address: int, words: list[int], now_s: float) -> None:
        if function := self._written(address, len(words)):
            self.twin.stored_writes += not self._in_flash.isdisjoint(range(address, address + len(words)))
            self._map.words[address - BASE : address - BASE + len(words)] = words
            self._lapses[function] = now_s + (self._map.get(function.model, function.timer) or math.inf)
            self._tell()

    def end_leases(self, now_s: float) -> None:
        if self._lapses and "restart" in self.twin.faults:
            self._lapses.clear()
            self._boot()
            self._tell()
        for function in [function for function, end_s in self._lapses.items() if end_s <= now_s]:
            del self._lapses[function]
            if self._map.get(function.model, function.enable):
                after = {point: self._map.get(function.model, source) for point, source in function.reverts}
                self._map.put(function.model, after or {function.enable: 0})
                self._tell()

    def _written(self, address: int, count: int) -> _Function | None:
        if not self._missing.isdisjoint(range(address, address + count)):
            return None
        for function in _FUNCTIONS:
            if function.model in self._map.at:
                offset = address - BASE - self._map.at[function.model]
                if offset in function.writable and all(offset + n in function.writable for n in range(count)):
                    return function
        return None

    def _tell(self) -> None:
        levers = self._der_levers() if 704 in self._map.at else self._basic_levers()
        if self._has_battery and "limit_kw" in levers:
            # The limit is on the AC terminals, which the battery and the PV share.
            ac_kw = levers["limit_kw"]
            if "setpoint_kw" in levers:
                levers["setpoint_kw"] = min(levers["setpoint_kw"], ac_kw)
                levers["limit_kw"] = ac_kw - levers["setpoint_kw"]
        self.twin.levers = levers

    def _share(self, model: int, offset: int) -> float:
        return (self._map.get(model, offset) or 0) * self._full_kw / _FULL

    def _basic_levers(self) -> dict[LeverName, float]:
        levers: dict[LeverName, float] = {}
        get = self._map.get
        # Where the limit is always switched on, 100 % is how it is handed back.
        if get(123, 9) == 1 and not (self._variant.enabled and get(123, 5) == _FULL):
            levers["limit_kw"] = self._share(123, 5)
        if get(123, 22) == get(123, 21) == 1:
            levers["setpoint_kvar"] = self._share(123, 15)
        if 124 in self._map.at and (mode := get(124, 5) or 0) & 3:
            most = self._share(124, 12) if mode & 2 else self._full_kw
            least = -self._share(124, 13) if mode & 1 else -self._full_kw
            if most < 0 or least > 0 or most == least:  # a window around 0 commands nothing
                levers["setpoint_kw"] = min(max(0.0, least), most)
        return levers

    def _der_levers(self) -> dict[LeverName, float]:
        levers: dict[LeverName, float] = {}
        get = self._map.get
        if get(704, 14) == 1:
            levers["limit_kw"] = self._share(704, 15)
        if get(704, 22) == 1:
            levers["setpoint_kw"] = (get(704, 24) or 0) / 1000 if get(704, 23) == 1 else self._share(704, 28)
        if get(704, 35) == 1 and (mode := get(704, 36)) in (0, 4):
            levers["setpoint_kvar"] = (get(704, 38) or 0) / 1000 if mode else self._share(704, 42)
        return levers
