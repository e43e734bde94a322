"""The real clock, and the warped one of a rehearsal."""

import ctypes
import time
from collections.abc import Callable

_TIME_ERROR = 5  # what adjtimex returns while no time source disciplines the clock
_SHORTEST_TICK_S = 0.04  # real seconds; a warp that asks for less gets longer ticks


class Clock:
    """The machine's own time, and the pace of control."""

    warp = 1.0
    tick_s = 1
    lag_s = 5.0  # how long a command may take to show in the readings
    reads_before_tick = False  # whoever steps the clock has the devices read, so a tick only writes

    def monotonic_s(self) -> float:
        """Return seconds on a clock that never goes back or jumps."""
        return time.monotonic()

    def utc_s(self) -> float:
        """Return seconds since 1970 in UTC, which may be wrong or jump."""
        return time.time()

    def synchronised(self) -> bool:
        """Whether the kernel has its time from NTP or the like."""
        adjtimex = getattr(_LIBC, "adjtimex", None)
        return adjtimex is not None and 0 <= adjtimex(ctypes.create_string_buffer(512)) < _TIME_ERROR


class WarpedClock(Clock):
    """A clock that runs `warp` times as fast as real time.

    Stands at `start_s` until `origin` gives the real monotonic time at which it was set going.
    """

    def __init__(self, start_s: int, warp: float, origin: Callable[[], float | None]) -> None:
        self.warp, self._start_s, self._origin = warp, start_s, origin
        self._origin_s: float | None = None
        self.tick_s = max(1, round(warp * _SHORTEST_TICK_S))
        self.lag_s = max(Clock.lag_s, 6.0 * self.tick_s)

    def monotonic_s(self) -> float:
        """Return the warped seconds since it was started."""
        self._origin_s = self._origin_s or self._origin()
        return 0.0 if self._origin_s is None else (time.monotonic() - self._origin_s) * self.warp

    def utc_s(self) -> float:
        """Return the rehearsal's time in UTC seconds."""
        return self._start_s + self.monotonic_s()

    def synchronised(self) -> bool:
        """Always true, as the emulator sets the time."""
        return True


_LIBC = ctypes.PyDLL(None)  # keeps the interpreter lock, which a tick should not give away
