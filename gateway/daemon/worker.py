"""A job that runs apart from control, whenever it is poked."""

import threading
from collections.abc import Callable
from typing import Protocol

from gateway.common.bugs import BugLog


class Worker(Protocol):
    """Runs one job each time that it is poked."""

    failure: str | None  # set while the job raises

    def poke(self) -> None: ...

    def finish(self, last_job: Callable[[], None]) -> None:
        """Ask for this job, after the present one, and then an end."""

    def join(self, timeout_s: float) -> None: ...


Spawn = Callable[[Callable[[], None]], Worker]


class ThreadWorker:
    """Runs its job in a thread of its own. Pokes that come during a run count as one."""

    def __init__(self, job: Callable[[], None]) -> None:
        self._job, self._bugs = job, BugLog()
        self._last_job: Callable[[], None] | None = None
        self._poked = threading.Event()
        self.failure: str | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def poke(self) -> None:
        self._poked.set()

    def finish(self, last_job: Callable[[], None]) -> None:
        self._last_job = last_job
        self.poke()

    def join(self, timeout_s: float) -> None:
        self._thread.join(max(0.0, timeout_s))

    def _run(self) -> None:
        while True:
            self._poked.wait()
            self._poked.clear()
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
