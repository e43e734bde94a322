"""SunSpec's limit on power, and the storage rates that stand in for a set-point."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from firmware_bridge.device import DeviceError, Lever, Original
from firmware_bridge.modbus.link import Refused
from firmware_bridge.modbus.numbers import counts_within, pack, unpack
from firmware_bridge.modbus.sunspec_control import Control
from firmware_bridge.modbus.sunspec_models import LEASE_S, SPOTS

_NOT_IMPLEMENTED = 0xFFFF
_LEAST_PCT = 1  # at 0 some inverters go to standby
_CHARGE_RATE, _DISCHARGE_RATE = 1, 2  # the bits of StorCtl_Mod
_LIMIT = "WMaxLimPct"


class _Block(NamedTuple):
    """The adjacent points of a limit."""

    points: tuple[str, ...]
    enable: str
    timer: str
    offsets: slice


_BLOCKS = {
    123: _Block(
        (_LIMIT, "WMaxLimPct_WinTms", "WMaxLimPct_RvrtTms", "WMaxLimPct_RmpTms", "WMaxLim_Ena"),
        "WMaxLim_Ena",
        "WMaxLimPct_RvrtTms",
        slice(5, 10),
    ),
    704: _Block(
        ("WMaxLimPctEna", _LIMIT, "WMaxLimPctRvrt", "WMaxLimPctEnaRvrt", "WMaxLimPctRvrtTms"),
        "WMaxLimPctEna",
        "WMaxLimPctRvrtTms",
        slice(14, 20),
    ),
}


@dataclass(frozen=True)
class PowerLimit(Control):
    """The most that the PV may give, by model 123 or 704. The device limits its AC terminals.

    `battery_kw` is what a battery behind those terminals is told to give. It is infinite for one that
    follows the load, which must not be held back.
    """

    rated_kw: float | None
    revert_pct: float | None = None  # to stand when the gateway falls silent, in place of full power
    battery_kw: float = 0.0

    @property
    def _block(self) -> _Block:
        return _BLOCKS[self.reading.model]

    @property
    def _holds(self) -> bool:
        """Model 123 can revert only to full power, so the most that it can do is keep the last limit."""
        return self.revert_pct is not None and self.reading.model == 123

    @property
    def lever(self) -> Lever | None:
        if not self.rated_kw or not self.reading.per_count(_LIMIT):
            return None
        return Lever() if self._holds and not self.chain.maker.values_only else self._lever(self._block.timer)

    def original(self) -> Original:
        return self.reading.words[self._block.offsets]

    def standing(self) -> float | None:
        percent = self.reading.get(_LIMIT)
        return None if percent is None or self.reading.get(self._block.enable) != 1 else self._pv_kw(percent)

    def write(self, kw: float, original: Original) -> float:
        percent = self.reading.per_count(_LIMIT)
        if not percent or not self.rated_kw:
            raise DeviceError("limit_kw was not written: the device gives no maximum power or scale factor")
        lasting = self._is_installers(original)
        ceiling = self._ceiling(original)

        def counts(pct: float) -> int:
            return min(counts_within(max(min(pct, 100) / percent, _LEAST_PCT / percent, 1)), ceiling)

        raw = counts(100 * (max(kw, 0) + self.battery_kw) / self.rated_kw)
        if self.chain.maker.values_only:
            self._put(_LIMIT, [raw])
            self._switch(self._block.enable, 1)
        elif self.reading.model == 123:
            self._put_block([raw, 0, 0 if self._holds else LEASE_S, 0, 1])
        elif self.revert_pct is None:
            self._put_block([1, raw, ceiling, int(lasting), 0, LEASE_S])
        else:
            self._put_block([1, raw, counts(self.revert_pct), 1, 0, LEASE_S])
        return self._pv_kw(raw * percent)

    def release(self, original: Original) -> None:
        if self.chain.maker.values_only:
            self._put(_LIMIT, [self._ceiling(original)])
        elif self._is_installers(original):
            self._put_block([0 if word == _NOT_IMPLEMENTED else word for word in original])
        else:
            self._put(self._block.enable, [0])

    def _pv_kw(self, percent: float) -> float:
        ac_kw = percent / 100 * (self.rated_kw or 0.0)
        return max(ac_kw - self.battery_kw, 0.0) if math.isfinite(self.battery_kw) else ac_kw

    def _index(self, name: str) -> int:
        return self._block.points.index(name)  # only the last can be longer than one word

    def _ceiling(self, original: Original) -> int:
        percent = self.reading.per_count(_LIMIT)
        if not percent:
            raise DeviceError("limit_kw was not written: the device gives no scale factor")
        most = original[self._index(_LIMIT)] if self._is_installers(original) else 0xFFFE
        return min(most, counts_within(100 / percent))

    def _put_block(self, words: list[int]) -> None:
        """All are written each time, as it is not known which of them restarts the timer."""
        block = self._block
        if _NOT_IMPLEMENTED not in self.original():
            try:
                self._put(block.points[0], words, (self._index(_LIMIT), self._index(block.enable)))
                return
            except Refused as error:
                if not error.lacks_register:
                    raise
        optional = [name for name in block.points if name not in (_LIMIT, block.enable)]
        for name in (*optional, _LIMIT, block.enable):
            put = self._put_if_there if name in optional else self._put
            put(name, words[self._index(name) :][: len(self._words(name))])

    def _is_installers(self, original: Original) -> bool:
        """A limit with a revert time is a controller's, perhaps our own from before a crash."""
        block = self._block
        if original[self._index(block.enable)] != 1:
            return False
        timer = self._index(block.timer) + len(self._words(block.timer)) - 1
        percent = original[self._index(_LIMIT)] * (self.reading.per_count(_LIMIT) or 1.0)
        if self.chain.maker.values_only and round(percent, 6) <= _LEAST_PCT:
            return False  # it is always enabled and untimed there, so this is ours, or was never written
        return original[timer] in (0, _NOT_IMPLEMENTED)


@dataclass(frozen=True)
class StorageRate(Control):
    """Model 124 has no set-point, but a most to discharge and a most to charge. Either may be negative,
    so the two can close in on one power.
    """

    @property
    def _kw_per_count(self) -> float | None:
        most_w, percent = self.reading.get("WChaMax"), self.reading.per_count("OutWRte")
        return most_w / 1000 * percent / 100 if most_w and percent else None

    @property
    def lever(self) -> Lever | None:
        lacks = None in map(self.reading.get, ("StorCtl_Mod", "OutWRte", "InWRte"))
        if lacks or not self._kw_per_count or self.chain.maker.values_only:
            return None
        return self._lever("InOutWRte_RvrtTms")

    def original(self) -> Original:
        names = ("StorCtl_Mod", "OutWRte", "InWRte", "InOutWRte_RvrtTms", "ChaGriSet")
        return [self.reading.words[SPOTS[124][name].offset] for name in names]

    def standing(self) -> float | None:
        if not self._kw_per_count:
            return None
        mode, out, into, *_ = self.original()
        raw = unpack([out], "s16")
        if mode != _CHARGE_RATE | _DISCHARGE_RATE or raw != -unpack([into], "s16"):
            return None
        return raw * self._kw_per_count

    def write(self, kw: float, original: Original) -> float:
        if self.chain.maker.values_only:
            raise DeviceError("setpoint_kw was not written: this maker may keep the storage rates in flash")
        per_count, percent = self._kw_per_count, self.reading.per_count("OutWRte")
        if not per_count or not percent:
            raise DeviceError("setpoint_kw was not written: the device gives no maximum rate or scale factor")
        full = min(counts_within(100 / percent), 0x7FFF)
        mode, out, into = self._installers(original, full)
        highest = min(unpack([out], "s16"), full) if mode & _DISCHARGE_RATE else full
        lowest = -min(unpack([into], "s16"), full) if mode & _CHARGE_RATE else -full
        raw = round(min(max(kw / per_count, lowest), highest))
        self._set_timer(LEASE_S)
        if raw < 0 and self.reading.get("ChaGriSet") == 0:
            self._put("ChaGriSet", [1])  # to the inverter, the microgrid is the grid
        self._put("OutWRte", pack(raw, "s16") + pack(-raw, "s16"))
        self._put("StorCtl_Mod", [_CHARGE_RATE | _DISCHARGE_RATE])
        return raw * per_count

    def release(self, original: Original) -> None:
        """Undoes every write, the mode first: some devices never run their revert timer."""
        percent = self.reading.per_count("OutWRte")
        mode, out, into = self._installers(original, min(counts_within(100 / (percent or 1)), 0x7FFF))
        self._put("StorCtl_Mod", [mode])
        if percent or mode:
            self._put("OutWRte", [out, into])
        *_, timer, grid_charge = original
        if grid_charge in (0, 1) and self.reading.get("ChaGriSet") != grid_charge:
            self._put("ChaGriSet", [grid_charge])
        if timer != _NOT_IMPLEMENTED:
            self._set_timer(timer)

    def _installers(self, original: Original, full: int) -> tuple[int, int, int]:
        """Mode and rates. Timed or forcing ones are a controller's, perhaps our own from before a crash."""
        mode, out, into, timer, _ = original
        forcing = (out | into) & 0x8000 or (mode == _CHARGE_RATE | _DISCHARGE_RATE and out == into == 0)
        if mode in (1, 2, 3) and timer in (0, _NOT_IMPLEMENTED) and not forcing:
            return mode, out, into
        return 0, full, full

    def _set_timer(self, seconds: int) -> None:
        self._put_if_there("InOutWRte_RvrtTms", [seconds])
