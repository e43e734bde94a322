"""A clock and workers for running the live gateway in step with an emulated plant."""

from collections.abc import Callable

from gateway.daemon.clock import Clock


class SteppedClock(Clock):
    """Stands until `elapsed_s` is raised. Its monotonic time counts from `booted_s`."""

    def __init__(self, start_s: int, tick_s: int, *, synchronised: bool = False) -> None:
        self._synchronised = synchronised
        self.tick_s, self.lag_s = tick_s, max(5, 3 * tick_s)
        self.elapsed_s, self.booted_s, self.start_s = 0, 0, start_s
        self.offset_s = 0.0  # by which its wall time is wrong

    def monotonic_s(self) -> float:
        """Return the seconds since the simulated machine booted."""
        return self.elapsed_s - self.booted_s

    def true_s(self) -> int:
        """The plant's time, in UTC."""
        return self.start_s + self.elapsed_s

    def utc_s(self) -> float:
        """Return the simulated time in UTC seconds."""
        return self.true_s() + self.offset_s

    def synchronised(self) -> bool:
        """Whether the simulated machine has a time source."""
        return self._synchronised and not self.offset_s


class InlineWorker:
    """A worker that does its job in the caller's thread, and hides no failure."""

    failure: str | None = None

    def __init__(self, job: Callable[[], None]) -> None:
        self._job = job

    def trigger(self) -> None:
        """Run the job now."""
        self._job()

    def finish(self, last_job: Callable[[], None]) -> None:
        """Run the last job now."""
        last_job()

    def join(self, timeout_s: float) -> None:
        """Return at once, as nothing runs apart."""
