"""A fixed reactive power, in SunSpec's model 123 or 704. Positive is given to the grid (over-excited)."""

from dataclasses import dataclass
from typing import NamedTuple

from firmware_bridge.device import DeviceError, Lever, Original
from firmware_bridge.modbus.numbers import WORDS, pack
from firmware_bridge.modbus.sunspec_levers import Control
from firmware_bridge.modbus.sunspec_models import LEASE_S, SPOTS, Spot

_MOST_SHARE = 0x7FFF


class _Points(NamedTuple):
    enable: str
    mode: str
    timer: str
    values: dict[str, int]  # by preference, each with the mode that puts it in force


_POINTS = {
    123: _Points("VArPct_Ena", "VArPct_Mod", "VArPct_RvrtTms", {"VArWMaxPct": 1, "VArMaxPct": 2}),
    704: _Points("VarSetEna", "VarSetMod", "VarSetRvrtTms", {"VarSetPct": 0, "VarSet": 4}),
}
_AFTER_REVERT = "VarSetEnaRvrt"


@dataclass(frozen=True)
class ReactivePower(Control):
    rated_kw: float | None
    rated_kvar: float | None

    @property
    def _points(self) -> _Points:
        return _POINTS[self.reading.model]

    @property
    def _way(self) -> tuple[str, float, float] | None:
        """The first point that this device implements, its kvar per count, and the most counts."""
        for name in self._points.values:
            per_count = self.reading.per_count(name)
            full = self.rated_kvar if name == "VArMaxPct" else self.rated_kw
            if per_count and self.reading.get(name) is not None:
                if name == "VarSet":
                    return name, per_count / 1000, 2**31 - 1
                if full:
                    return name, per_count / 100 * full, min(100 / per_count, _MOST_SHARE)
        return None

    @property
    def lever(self) -> Lever | None:
        if not self._way or self.reading.get(self._points.enable) is None:
            return None
        return Lever(lease_s=None if self.reading.get(self._points.timer) is None else LEASE_S)

    def _spots(self) -> dict[str, Spot]:
        points, spots = self._points, SPOTS[self.reading.model]
        names = (*points.values, points.mode, _AFTER_REVERT, points.timer, points.enable)
        return {name: spots[name] for name in names if name in spots}

    def _words(self, spot: Spot) -> list[int]:
        return self.reading.words[spot.offset : spot.offset + WORDS[spot.type]]

    def original(self) -> Original:
        return [word for spot in self._spots().values() for word in self._words(spot)]

    def standing(self) -> float | None:
        way, get = self._way, self.reading.get
        if not way or get(self._points.enable) != 1:
            return None
        if get(self._points.mode) not in (None, self._points.values[way[0]]):
            return None
        return (get(way[0]) or 0.0) / (self.reading.per_count(way[0]) or 1.0) * way[1]

    def write(self, kvar: float, original: Original) -> float:
        if not (way := self._way):
            raise DeviceError("setpoint_kvar was not written: the device gives no rating or scale factor")
        (name, kvar_per_count, most), points, spots = way, self._points, self._spots()
        raw = round(min(max(kvar / kvar_per_count, -most), most))
        # The timer first, so that no set-point ever stands without it.
        self._put_if_there(spots[points.timer], pack(LEASE_S, spots[points.timer].type))
        if self.reading.get(_AFTER_REVERT):
            self._put(spots[_AFTER_REVERT].offset, [0])
        self._put(spots[name].offset, pack(raw, spots[name].type), tuple(range(WORDS[spots[name].type])))
        if self.reading.get(points.mode) not in (None, points.values[name]):
            self._put(spots[points.mode].offset, [points.values[name]])
        self._put(spots[points.enable].offset, [1])
        return raw * kvar_per_count

    def release(self, original: Original) -> None:
        """A setting with a revert time is a controller's, perhaps our own from before a crash."""
        spots, words = self._spots(), iter(original)
        before = {name: [next(words) for _ in range(WORDS[spot.type])] for name, spot in spots.items()}
        enable, untimed = self._points.enable, set(before[self._points.timer]) in ({0}, {0xFFFF})
        self._put(spots[enable].offset, [0])
        for name, spot in spots.items() if untimed else ():
            if name != enable and before[name] != self._words(spot):
                self._put_if_there(spot, before[name])
        if untimed and before[enable] == [1]:
            self._put(spots[enable].offset, [1])
