"""A job that runs apart from control, whenever it is triggered."""

import threading
from collections.abc import Callable
from typing import Protocol

from gateway.common.bugs import BugLog


class Worker(Protocol):
    """Runs one job each time that it is triggered."""

    failure: str | None  # set while the job raises

    def trigger(self) -> None:
        """Have the job run once."""

    def finish(self, last_job: Callable[[], None]) -> None:
        """Ask for this job, after the present one, and then an end."""

    def join(self, timeout_s: float) -> None:
        """After `finish`, wait at most this many real seconds for the end."""


Spawn = Callable[[Callable[[], None]], Worker]


class ThreadWorker:
    """Runs its job in a thread of its own. Triggers that come during a run count as one."""

    def __init__(self, job: Callable[[], None]) -> None:
        self._job, self._bugs = job, BugLog()
        self._last_job: Callable[[], None] | None = None
        self._triggered = threading.Event()
        self.failure: str | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def trigger(self) -> None:
        """Have the job run once, without waiting."""
        self._triggered.set()

    def finish(self, last_job: Callable[[], None]) -> None:
        """Have this job run after the present one, and then end the thread."""
        self._last_job = last_job
        self.trigger()

    def join(self, timeout_s: float) -> None:
        """Wait at most this many real seconds for the thread's end."""
        self._thread.join(max(0.0, timeout_s))

    def _run(self) -> None:
        while True:
            self._triggered.wait()
            self._triggered.clear()
            last_job = self._last_job
            self._attempt(last_job or self._job)
            if last_job:
                return

    def _attempt(self, job: Callable[[], None]) -> None:
        try:
            job()
        except Exception as error:  # a bug at the edge must not end control
            self.failure = self._bugs.report(error)
        else:
            self.failure = None
