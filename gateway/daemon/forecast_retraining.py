"""Starts the trainer once a night and takes up what it has learnt. It never waits for it."""

import math
import time
from collections.abc import Callable, Mapping

from gateway.common.errors import InputError
from gateway.daemon.job import AFTER_START_S, REST_S, Job
from gateway.forecast.learnt import Learnt
from gateway.forecast.stored import models_path, read_models
from gateway.secondary.control.memory import Now
from gateway.site.clock import utc_offset_s
from gateway.site.model import Site

_AT_S = 2 * 3600  # on the local clock


class ForecastRetraining:
    def __init__(self, site: Site, note: Callable[[str], None]) -> None:
        self._site, self._note = site, note
        self._job: Job | None = None
        self._began_s = -math.inf
        self._first_s: float | None = None
        self._night: int | None = None  # of the last try
        self.learnt: Mapping[str, Learnt] = {}
        self.trained_s: int | None = None

    def work(self, now: Now, has_history: Callable[[], bool]) -> bool:
        """Whether `learnt` has been read anew."""
        if self._first_s is None:
            self._first_s = now.monotonic_s
            return self._read()
        if self._job:
            return self._collect(self._job)
        rested = (
            now.monotonic_s - self._first_s >= AFTER_START_S and time.monotonic() - self._began_s >= REST_S
        )
        if rested and self._night != (night := self._night_of(now.utc_s)):
            self._night = night
            if has_history():
                self._began_s = time.monotonic()
                self._job = Job("gateway.daemon.forecast_job", self._site, now.utc_s)
        return False

    def hasten(self) -> None:
        """Retrain without waiting for the night."""
        self._night = None

    def stop(self) -> None:
        job, self._job = self._job, None
        if job:
            job.stop()

    def _night_of(self, utc_s: int) -> int:
        return (utc_s + utc_offset_s(utc_s, self._site.site.timezone) - _AT_S) // 86400

    def _collect(self, job: Job) -> bool:
        if not job.has_ended():
            return False
        self._job = None
        if job.failure:
            outlook = "The models in use stay, and it is tried again next night."
            self._note(f"Retraining failed ({job.failure}). {outlook}")
        return not job.failure and self._read()

    def _read(self) -> bool:
        try:
            models = read_models(models_path(self._site))
        except InputError as error:
            self._note(f"{error} Forecasts go on, and the next retraining replaces it.")
            return False
        if models:
            self.learnt, self.trained_s = models.by_asset, models.trained_s
            self._night = self._night or self._night_of(models.trained_s)
        return models is not None
