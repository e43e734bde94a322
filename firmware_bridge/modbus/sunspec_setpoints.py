"""A fixed power: reactive in SunSpec's model 123 or 704, and active in model 704."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from firmware_bridge.device import DeviceError, Lever, Original
from firmware_bridge.modbus.numbers import WORDS, pack
from firmware_bridge.modbus.sunspec_control import Control
from firmware_bridge.modbus.sunspec_models import LEASE_S, SPOTS

_MOST_SHARE = 0x7FFF
_IN_UNITS = ("VarSet", "WSet")  # the other values are shares of a rating


class _Points(NamedTuple):
    enable: str
    mode: str
    timer: str
    values: dict[str, int]  # by preference, each with the mode that puts it in force
    after_revert: str | None = None  # the enable for when the time has run out


@dataclass(frozen=True)
class _FixedPower(Control):
    rated_kw: float | None
    rated_kvar: float | None = None

    _LEVER: ClassVar[str]
    _POINTS: ClassVar[dict[int, _Points]]

    @property
    def _points(self) -> _Points:
        return self._POINTS[self.reading.model]

    @property
    def _way(self) -> tuple[str, float, float] | None:
        """The first point that this device implements, its kW or kvar per count, and the most counts."""
        for name in self._points.values:
            per_count = self.reading.per_count(name)
            full = self.rated_kvar if name == "VArMaxPct" else self.rated_kw
            if per_count and self.reading.get(name) is not None:
                if name in _IN_UNITS:
                    return name, per_count / 1000, 1000 * full / per_count if full else 2**31 - 1
                if full:
                    return name, per_count / 100 * full, min(100 / per_count, _MOST_SHARE)
        return None

    @property
    def lever(self) -> Lever | None:
        if not self._way or self.reading.get(self._points.enable) is None:
            return None
        return self._lever(self._points.timer)

    def _names(self) -> list[str]:
        """In the order of a stored original."""
        points = self._points
        names = (*points.values, points.mode, points.after_revert, points.timer, points.enable)
        return [name for name in names if name]

    def original(self) -> Original:
        return [word for name in self._names() for word in self._words(name)]

    def standing(self) -> float | None:
        way, get = self._way, self.reading.get
        if not way or get(self._points.enable) != 1:
            return None
        if get(self._points.mode) not in (None, self._points.values[way[0]]):
            return None
        return (get(way[0]) or 0.0) / (self.reading.per_count(way[0]) or 1.0) * way[1]

    def write(self, value: float, original: Original) -> float:
        if not (way := self._way):
            raise DeviceError(f"{self._LEVER} was not written: the device gives no rating or scale factor")
        (name, per_count, most), points, spots = way, self._points, SPOTS[self.reading.model]
        raw = round(min(max(value / per_count, -most), most))
        if not self.chain.maker.values_only:
            # The timer first, so that no set-point ever stands without it.
            self._put_if_there(points.timer, pack(LEASE_S, spots[points.timer].type))
            if points.after_revert and self.reading.get(points.after_revert):
                self._put(points.after_revert, [0])
        self._put(name, pack(raw, spots[name].type))
        if self.reading.get(points.mode) not in (None, points.values[name]):
            self._switch(points.mode, points.values[name])
        self._switch(points.enable, 1)
        return raw * per_count

    def release(self, original: Original) -> None:
        """A setting with a revert time is a controller's, perhaps our own from before a crash."""
        points, spots, words = self._points, SPOTS[self.reading.model], iter(original)
        before = {name: [next(words) for _ in range(WORDS[spots[name].type])] for name in self._names()}
        untimed = set(before[points.timer]) in ({0}, {0xFFFF})
        installers = untimed and before[points.enable] == [1]
        if self.chain.maker.values_only:
            for name in points.values:
                wanted = before[name] if installers else [0] * len(before[name])
                if not self._lacks(name) and wanted != self._words(name):
                    self._put(name, wanted)
            if installers:
                self._switch(points.mode, before[points.mode][0])
            return
        self._put(points.enable, [0])
        for name in before if untimed else ():
            if name != points.enable and before[name] != self._words(name):
                self._put_if_there(name, before[name])
        if installers:
            self._put(points.enable, [1])


class ReactivePower(_FixedPower):
    """In kvar. Positive is given to the grid (over-excited)."""

    _LEVER = "setpoint_kvar"
    _POINTS: ClassVar = {
        123: _Points("VArPct_Ena", "VArPct_Mod", "VArPct_RvrtTms", {"VArWMaxPct": 1, "VArMaxPct": 2}),
        704: _Points(
            "VarSetEna", "VarSetMod", "VarSetRvrtTms", {"VarSetPct": 0, "VarSet": 4}, "VarSetEnaRvrt"
        ),
    }


class ActivePower(_FixedPower):
    """In kW at the AC terminals. Positive discharges."""

    _LEVER = "setpoint_kw"
    _POINTS: ClassVar = {
        704: _Points("WSetEna", "WSetMod", "WSetRvrtTms", {"WSet": 1, "WSetPct": 0}, "WSetEnaRvrt")
    }
