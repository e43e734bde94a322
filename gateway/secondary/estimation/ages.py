"""When each device's values last changed. A device that answers may still be repeating old values."""

import math

from gateway.secondary.estimation.powers import Readings


class ValueAges:
    """Compares each tick's readings with the last."""

    def __init__(self) -> None:
        self._last: Readings = {}
        self._changed_s: dict[str, float] = {}

    def update(self, readings: Readings, now_s: float) -> None:
        """Takes one tick's readings. A device that returns with the same values has not changed."""
        for device, values in readings.items():
            if values != self._last.get(device):
                self._changed_s[device] = now_s
        self._last = {**self._last, **readings}

    def changed_s(self, device: str) -> float:
        """The time of its last change, on the site's monotonic clock."""
        return self._changed_s.get(device, -math.inf)
