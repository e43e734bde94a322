"""Nightly retraining in a child process, for the forecasts and for the tree alike."""

import math
import time
from collections.abc import Callable

from gateway.daemon.job import Job
from gateway.forecast.schedule import NightlySchedule
from gateway.secondary.control.memory import Now
from gateway.site.model import Site

AFTER_START_S = 600  # before the first, so that a gateway that keeps restarting does not train each time
REST_S = 60  # from one to the next; in real time, also in a rehearsal


class Retraining:
    """Starts `module` as a Job when the schedule says so, and never waits for it."""

    def __init__(self, site: Site, module: str) -> None:
        self._site, self._module = site, module
        self.schedule = NightlySchedule(site.site.timezone)
        self._job: Job | None = None
        self._first_s: float | None = None
        self._began_s = -math.inf

    def poll(self, now: Now, is_worthwhile: Callable[[], bool]) -> Job | None:
        """The job, once, when it has ended. `is_worthwhile` is asked only when one is due."""
        if job := self._job:
            if not job.has_ended():
                return None
            self._job = None
            return job
        self._first_s = now.monotonic_s if self._first_s is None else self._first_s
        rested = (
            now.monotonic_s - self._first_s >= AFTER_START_S and time.monotonic() - self._began_s >= REST_S
        )
        if rested and self.schedule.is_due(now.utc_s) and is_worthwhile():
            self._began_s, self._job = time.monotonic(), Job(self._module, self._site, now.utc_s)
        return None

    def stop(self) -> None:
        """Kill the job, if one runs."""
        job, self._job = self._job, None
        if job:
            job.stop()
