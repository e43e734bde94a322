"""Tells new messages from expired and replayed ones by their timestamps, trusting neither side's clock."""

from collections import deque
from typing import NamedTuple

from firmware_bridge.device import Values

_PROOF_S = 2.0  # longer than a stamp's rounding, so that a burst of old messages proves nothing
_DRIFT = 0.001  # of a cheap clock, with room to spare


class _Sighting(NamedTuple):
    stamp_s: float  # by the meter's clock
    arrived_s: float  # by our monotonic one
    values: Values


class Freshness:
    """A meter's clock is believed if it agrees with ours, or once it is seen to run at the right speed."""

    def __init__(self, max_age_s: float) -> None:
        self._max_age_s = max_age_s
        self._last: _Sighting | None = None
        self._offset_s = 0.0  # arrival minus stamp, for a message that is not delayed
        self._seen_at_last_stamp: deque[Values] = deque(maxlen=64)
        self._doubted: _Sighting | None = None

    def accepts(self, stamp_s: float, values: Values, *, arrived_s: float, wall_s: float) -> bool:
        now = _Sighting(stamp_s, arrived_s, values)
        if self._last and stamp_s == self._last.stamp_s:
            # A coarse or stopped clock: only values that differ show that the meter is alive.
            if values in self._seen_at_last_stamp:
                return False
            self._seen_at_last_stamp.append(values)
            return True

        offset_s = arrived_s - stamp_s
        if not self._is_on_time(now, wall_s):
            if not self._proves_new_clock(now):
                return False
        elif self._last:
            offset_s = min(offset_s, self._offset_s + _DRIFT * (arrived_s - self._last.arrived_s))
        self._last, self._offset_s, self._doubted = now, offset_s, None
        self._seen_at_last_stamp.clear()
        self._seen_at_last_stamp.append(values)
        return True

    def _is_on_time(self, now: _Sighting, wall_s: float) -> bool:
        if not self._last:
            return abs(wall_s - now.stamp_s) <= self._max_age_s
        delay_s = now.arrived_s - now.stamp_s - self._offset_s
        return now.stamp_s > self._last.stamp_s and abs(delay_s) <= self._max_age_s

    def _proves_new_clock(self, now: _Sighting) -> bool:
        if self._doubted:
            waited_s = now.arrived_s - self._doubted.arrived_s
            advanced_s = now.stamp_s - self._doubted.stamp_s
            keeps_pace = advanced_s >= 0 and abs(advanced_s - waited_s) <= 1 + 0.1 * waited_s
            has_stopped = advanced_s == 0 and now.values != self._doubted.values
            if keeps_pace or has_stopped:
                return waited_s >= _PROOF_S
        self._doubted = now
        return False
