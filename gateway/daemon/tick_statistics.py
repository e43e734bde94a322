"""How well control keeps its time."""

import math
from collections import deque

from gateway.status import TickStatus

_TOO_MANY_MISSED = 25  # in the last hundred
_TICKS_KEPT = 3600


class TickStatistics:
    """Counts and times of ticks. Control writes it, and any thread may read."""

    def __init__(self) -> None:
        self.count = self._missed = 0
        self._missed_lately: deque[int] = deque(maxlen=100)
        self._took_ms: deque[float] = deque(maxlen=_TICKS_KEPT)
        self._late_ms: deque[float] = deque(maxlen=_TICKS_KEPT)

    def note_tick(self, late_s: float, took_s: float) -> None:
        """Count one tick, with how late it began and how long it took in real seconds."""
        self.count += 1
        self._late_ms.append(1000 * late_s)
        self._took_ms.append(1000 * took_s)

    def note_missed(self, ticks: int) -> None:
        """Count the ticks that were left out after the last one."""
        self._missed += ticks
        self._missed_lately.append(ticks)

    @property
    def is_slow(self) -> bool:
        """Whether so many recent ticks were missed that an alarm is due."""
        return sum(self._missed_lately) > _TOO_MANY_MISSED

    def status(self) -> TickStatus:
        """Return the counts, and the 99th percentiles of the last ticks."""
        return TickStatus(self.count, self._missed, _p99(self._took_ms), _p99(self._late_ms))


def _p99(values: deque[float]) -> float | None:
    ordered = sorted(values)
    return ordered[math.ceil(0.99 * len(ordered)) - 1] if ordered else None
