"""SunSpec controls. Each object serves one operation, on registers that were just read."""

from dataclasses import dataclass

from firmware_bridge.device import DeviceError, Lever, Original
from firmware_bridge.modbus.link import Refused, Unit, confirm
from firmware_bridge.modbus.numbers import counts_within, pack, unpack
from firmware_bridge.modbus.sunspec_models import LEASE_S, SPOTS, Reading, Spot

_SETTLE_S = 0.5
_NOT_IMPLEMENTED = 0xFFFF
_CHARGE_RATE, _DISCHARGE_RATE = 1, 2  # the bits of StorCtl_Mod
_MODE, _RATES, _TIMER, _GRID_CHARGE = 5, 12, 15, 17  # offsets in model 124


@dataclass(frozen=True)
class Control:
    unit: Unit
    reading: Reading

    def _put(self, offset: int, words: list[int], checked: tuple[int, ...] = (0,)) -> None:
        """`checked` are the words that must read back; a device may lack the others."""
        address = self.reading.address + offset

        def present() -> list[int]:
            found = self.unit.read("holding", address, len(words))
            return [found[index] for index in checked]

        self.unit.write(address, words)
        confirm(self.unit, address, [words[index] for index in checked], present, _SETTLE_S)

    def _put_if_there(self, spot: Spot, words: list[int]) -> None:
        """For a point that a device may mark as not implemented, or show but keep read-only."""
        if set(self.reading.words[spot.offset : spot.offset + len(words)]) == {_NOT_IMPLEMENTED} and (
            spot.type.startswith("u")
        ):
            return
        try:
            self.unit.write(self.reading.address + spot.offset, words)
        except Refused as error:
            if not error.lacks_register:
                raise


@dataclass(frozen=True)
class PowerLimit(Control):
    """Model 123: limit, window, revert time, ramp, enable. Model 704: enable, limit, the same two for after
    the revert, and the revert time in two words.
    """

    rated_kw: float | None

    @property
    def _layout(self) -> tuple[int, int, int, int]:
        """The first offset; and from there the limit, the enable and the revert time's low word."""
        return (5, 0, 4, 2) if self.reading.model == 123 else (14, 1, 0, 5)

    @property
    def lever(self) -> Lever | None:
        if not self.rated_kw or not self.reading.per_count("WMaxLimPct"):
            return None
        timed = self.original()[self._layout[3]] != _NOT_IMPLEMENTED
        return Lever(lease_s=LEASE_S if timed else None)

    def original(self) -> Original:
        return self.reading.words[5:10] if self.reading.model == 123 else self.reading.words[14:20]

    def standing(self) -> float | None:
        percent = self.reading.get("WMaxLimPct")
        if self.original()[self._layout[2]] != 1 or percent is None or not self.rated_kw:
            return None
        return percent / 100 * self.rated_kw

    def write(self, kw: float, original: Original) -> float:
        percent = self.reading.per_count("WMaxLimPct")
        if not percent or not self.rated_kw:
            raise DeviceError("limit_kw was not written: the device gives no maximum power or scale factor")
        first, limit, enable, _ = self._layout
        lasting = self._is_installers(original)
        ceiling = min(original[limit] if lasting else 0xFFFE, counts_within(100 / percent))
        raw = counts_within(min(max(100 * kw / self.rated_kw / percent, 0), ceiling))
        # All are written each time, as it is not known which of them restarts the timer.
        if self.reading.model == 123:
            words = [raw, 0, LEASE_S, 0, 1]
        else:
            words = [1, raw, ceiling, int(lasting), 0, LEASE_S]
        self._put(first, words, (limit, enable))
        return raw * percent / 100 * self.rated_kw

    def release(self, original: Original) -> None:
        first, limit, enable, _ = self._layout
        if self._is_installers(original):
            self._put(first, [0 if word == _NOT_IMPLEMENTED else word for word in original], (limit, enable))
        else:
            self._put(first + enable, [0])

    def _is_installers(self, original: Original) -> bool:
        """A limit with a revert time is a controller's, perhaps our own from before a crash."""
        _, _, enable, timer = self._layout
        return original[enable] == 1 and original[timer] in (0, _NOT_IMPLEMENTED)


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
        if not self._kw_per_count or self.reading.get("StorCtl_Mod") is None:
            return None
        return Lever(lease_s=None if self.reading.get("InOutWRte_RvrtTms") is None else LEASE_S)

    def original(self) -> Original:
        return [self.reading.words[at] for at in (_MODE, _RATES, _RATES + 1, _TIMER, _GRID_CHARGE)]

    def standing(self) -> float | None:
        mode, out, into, *_ = self.original()
        raw = unpack([out], "s16")
        if mode != _CHARGE_RATE | _DISCHARGE_RATE or raw != -unpack([into], "s16") or not self._kw_per_count:
            return None
        return raw * self._kw_per_count

    def write(self, kw: float, original: Original) -> float:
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
            self._put(_GRID_CHARGE, [1])  # to the inverter, the microgrid is the grid
        self._put(_RATES, pack(raw, "s16") + pack(-raw, "s16"), (0, 1))
        self._put(_MODE, [_CHARGE_RATE | _DISCHARGE_RATE])
        return raw * per_count

    def release(self, original: Original) -> None:
        """Undoes every write, the mode first: some devices never run their revert timer."""
        percent = self.reading.per_count("OutWRte")
        mode, out, into = self._installers(original, min(counts_within(100 / (percent or 1)), 0x7FFF))
        self._put(_MODE, [mode])
        if percent or mode:
            self._put(_RATES, [out, into], (0, 1))
        *_, timer, grid_charge = original
        if grid_charge in (0, 1) and self.reading.get("ChaGriSet") != grid_charge:
            self._put(_GRID_CHARGE, [grid_charge])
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
        self._put_if_there(SPOTS[124]["InOutWRte_RvrtTms"], [seconds])
