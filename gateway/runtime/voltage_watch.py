"""The alarms for a voltage that stays outside the network's band."""

from collections.abc import Iterable, Mapping

import numpy as np

from gateway.live.alarms import Alarm
from gateway.network.limits import WORTH_A_WARNING_PU
from gateway.network.placement import Placement

_RAISES_AFTER_S, _CLEARS_AFTER_S = 300, 600  # control has its chance first, and a genset its time to start
_FAR_PU, _FAR_TIMES = 0.05, 10  # so far beyond a limit, the time counts so many times
_SIDES = (
    ("voltage-low", "below", "Move or stagger the large loads on that line, and check its joints."),
    ("voltage-high", "above", "Check the inverters' voltage settings, and limit the sources on that line."),
)


class VoltageWatch:
    """One alarm for each side of the band, which names the worst bus, however many share the fault."""

    def __init__(self, placement: Placement, alarms: Iterable[Alarm]) -> None:
        """Those of `alarms` that stand go on through a restart or a reload."""
        self._placement, names = placement, placement.feeder.buses.names
        standing = {alarm.key: alarm.text for alarm in alarms if alarm.cleared_s is None}
        self._outside_s = np.zeros((len(_SIDES), len(names)))
        self._raised: dict[int, tuple[int, str]] = {}  # by side: the bus, and the words
        for side, (kind, _, _) in enumerate(_SIDES):
            for bus, name in enumerate(names):
                if text := standing.get(f"{kind}:{name}"):
                    self._outside_s[side, bus], self._raised[side] = _RAISES_AFTER_S, (bus, text)

    def conditions(
        self, estimated_pu: Mapping[str, float], meters_pu: Mapping[str, float], tick_s: float
    ) -> dict[str, str]:
        """Call it each tick. The estimate is by bus, and the meters, which outrank it, by asset."""
        buses, metered_pu = self._placement.feeder.buses, self._placement.metered_by_bus(meters_pu)
        known_pu = {**estimated_pu, **metered_pu}
        now_pu = np.array([known_pu.get(name, np.nan) for name in buses.names])
        beyond_pu = np.nan_to_num([buses.min_pu - now_pu, now_pu - buses.max_pu])
        rate = np.select(
            [beyond_pu > _FAR_PU, beyond_pu > WORTH_A_WARNING_PU, beyond_pu > 0],
            [_FAR_TIMES, 1, 0],
            -_RAISES_AFTER_S / _CLEARS_AFTER_S,
        )
        self._outside_s = (self._outside_s + rate * tick_s).clip(0, _RAISES_AFTER_S)
        found = {}
        for side, (kind, word, advice) in enumerate(_SIDES):
            if side in self._raised and not self._outside_s[side, self._raised[side][0]]:
                del self._raised[side]
            due = (self._outside_s[side] == _RAISES_AFTER_S) & (rate[side] > 0)
            if side not in self._raised and due.any():
                bus = int((beyond_pu[side] * due).argmax())
                name, limit_pu = buses.names[bus], (buses.min_pu, buses.max_pu)[side][bus]
                how = "its meter" if name in metered_pu else "control's estimate"
                text = f'Bus "{name}" is at {now_pu[bus]:.3f} pu by {how}, {word} its limit of {limit_pu:g}.'
                self._raised[side] = bus, f"{text} {advice}"
            if side in self._raised:
                bus, text = self._raised[side]
                found[f"{kind}:{buses.names[bus]}"] = text
        return found
