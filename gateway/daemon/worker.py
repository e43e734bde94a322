"""A job that runs apart from control, whenever it is poked."""

import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol


class Worker(Protocol):
    failure: str | None  # set while the job raises

    def poke(self) -> None: ...

    def finish(self, last_job: Callable[[], None]) -> None:
        """Ask for this job, after the present one, and then an end."""

    def join(self, timeout_s: float) -> None: ...


Spawn = Callable[[Callable[[], None]], Worker]


class ThreadWorker:
    def __init__(self, job: Callable[[], None]) -> None:
        self._job = job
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
            if self.failure is None:
                with suppress(OSError):
                    traceback.print_exc(file=sys.stderr)
            self.failure = f"{type(error).__name__}: {error}"
        else:
            self.failure = None
