"""The clock by which drivers wait and time out."""

import time


class Timer:
    """The machine's own clock. A simulation passes a subclass that never waits."""

    def monotonic_s(self) -> float:
        """Seconds on a clock that is never set."""
        return time.monotonic()

    def utc_s(self) -> float:
        """Unix time."""
        return time.time()

    def sleep(self, seconds: float) -> None:
        """Blocks the calling thread."""
        time.sleep(seconds)


REAL_TIME = Timer()
