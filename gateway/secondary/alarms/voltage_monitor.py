"""The alarms for a voltage that stays outside the network's band."""

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np

from gateway.network.limits import WORTH_A_WARNING_PU
from gateway.network.placement import Placement
from gateway.secondary.alarms.alarm_list import Alarm
from gateway.secondary.alarms.delayed_alarm import DelayedAlarm

_FAR_PU = 0.05
_IF_LOW = "Move or stagger the large loads on that line, and check its joints."
_IF_HIGH = "Check the inverters' voltage settings, and limit the sources on that line."


class VoltageMonitor:
    """One alarm for each side of the band."""

    def __init__(self, placement: Placement, alarms: Collection[Alarm]) -> None:
        self._placement = placement
        self._low, self._high = (
            DelayedAlarm(kind, placement.feeder.buses.names, alarms, borne=WORTH_A_WARNING_PU, far=_FAR_PU)
            for kind in ("voltage-low", "voltage-high")
        )

    def conditions(
        self, estimated_pu: Mapping[str, float], meters_pu: Mapping[str, float], tick_s: float
    ) -> dict[str, str]:
        """Call it each tick. The estimate is by bus, and the meters, which outrank it, by asset."""
        buses, metered_pu = self._placement.feeder.buses, self._placement.metered_by_bus(meters_pu)
        known_pu = {**estimated_pu, **metered_pu}
        now_pu = np.array([known_pu.get(name, np.nan) for name in buses.names])

        def words(bus: int, *, low: bool) -> str:
            name = buses.names[bus]
            how = "its meter" if name in metered_pu else "control's estimate"
            side, limits_pu, advice = (
                ("below", buses.min_pu, _IF_LOW) if low else ("above", buses.max_pu, _IF_HIGH)
            )
            state = f'Bus "{name}" is at {now_pu[bus]:.3f} pu by {how}'
            return f"{state}, {side} its limit of {limits_pu[bus]:g}. {advice}"

        found = self._low.conditions(buses.min_pu - now_pu, tick_s, partial(words, low=True))
        return found | self._high.conditions(now_pu - buses.max_pu, tick_s, partial(words, low=False))
