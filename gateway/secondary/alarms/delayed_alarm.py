"""An alarm for a limit that stays broken, or keeps being so, in one of many places."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gateway.common.arrays import Floats
from gateway.secondary.alarms.alarm_list import Alarm
from gateway.secondary.alarms.table import Conditions, alarm_key, alarm_text

_RAISES_AFTER_S, _CLEARS_AFTER_S = 300, 600  # control has its chance first, and a genset its time to start
_FAR_TIMES = 10


class DelayedAlarm:
    """One alarm of a kind, raised after a delay. It names the worst place, however many share the fault."""

    def __init__(
        self, kind: str, places: Sequence[str], alarms: Iterable[Alarm], *, tolerance: float, far: float
    ) -> None:
        """Up to `tolerance` beyond the limit the time stands still, and past `far` it runs faster.

        If it stands among `alarms`, it goes on through a restart or a reload.
        """
        self._kind, self._places, self._tolerance, self._far = kind, places, tolerance, far
        self._keys = [alarm_key(kind, name) for name in places]
        self._beyond_s = np.zeros(len(places))
        self._raised: tuple[int, str] | None = None  # the place, and the text
        for alarm in alarms:
            if alarm.cleared_s is None and alarm.key in self._keys:
                place = self._keys.index(alarm.key)
                self._beyond_s[place], self._raised = _RAISES_AFTER_S, (place, alarm.text)

    def conditions(
        self, beyond: Floats, tick_s: float, values: Callable[[int], Mapping[str, Any]]
    ) -> Conditions:
        """Return the alarm, if raised. Call it each tick, with how far each place is beyond its limit.

        NaN counts as within. `values` gives the values in the alarm's text for one place.
        """
        beyond = np.nan_to_num(beyond)
        rate = np.select(
            [beyond > self._far, beyond > self._tolerance, beyond > 0],
            [_FAR_TIMES, 1, 0],
            -_RAISES_AFTER_S / _CLEARS_AFTER_S,
        )
        self._beyond_s = (self._beyond_s + rate * tick_s).clip(0, _RAISES_AFTER_S)
        if self._raised and not self._beyond_s[self._raised[0]]:
            self._raised = None
        due = (self._beyond_s == _RAISES_AFTER_S) & (rate > 0)
        if not self._raised and due.any():
            place = int((beyond * due).argmax())
            self._raised = place, alarm_text(self._kind, self._places[place], **values(place))
        return {self._keys[self._raised[0]]: self._raised[1]} if self._raised else {}
