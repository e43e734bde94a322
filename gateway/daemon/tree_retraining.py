"""Keeps a gateway's tree trained when the site file names no model. Control never waits for it."""

import math
import time

from gateway.common.errors import InputError
from gateway.daemon.job import AFTER_START_S, REST_S, Job
from gateway.daemon.store_writer import StoreWriter
from gateway.daemon.worker import Spawn
from gateway.secondary.control.memory import Now
from gateway.secondary.control.strategies.tree_file import Model, own_model_path, read_model
from gateway.secondary.control.strategies.tree_trainer import FEWEST_DAYS
from gateway.site.model import Site
from gateway.store.records import Event

_KEEPS_S, _RETRY_S = 7 * 86400, 86400


class TreeRetraining:
    def __init__(self, site: Site, store_writer: StoreWriter, utc_s: int, spawn: Spawn) -> None:
        self._site, self._store_writer = site, store_writer
        self._job: Job | None = None
        self._now: Now | None = None
        self._due_s: float | None = None
        self._began_s = -math.inf
        self.model: Model | None = None  # replaced whole, so any thread may read it
        self._handed_out: Model | None = None
        self._read(utc_s)
        if not self.model:
            self._note(
                utc_s,
                f"No tree is trained yet: that takes {FEWEST_DAYS} days of history. Hysteresis stands in.",
            )
        self.worker = spawn(self._work)

    def offer(self, now: Now) -> None:
        """Only a clock that can be believed may be offered."""
        if self._due_s is None:
            self._due_s = now.monotonic_s + AFTER_START_S
        if self._job or now.monotonic_s >= self._due_s:
            self._now = now
            self.worker.poke()

    def new_model(self) -> Model | None:
        """Each model once."""
        model = self.model
        if model is self._handed_out:
            return None
        self._handed_out = model
        return model

    def close(self) -> None:
        self.worker.finish(lambda: self._job.stop() if self._job else None)

    def _work(self) -> None:
        now = self._now
        assert now and self._due_s is not None
        if self._job:
            if self._job.has_ended():
                failure, self._job = self._job.failure, None
                self._collect(failure, now.utc_s)
        elif now.monotonic_s >= self._due_s and time.monotonic() - self._began_s >= REST_S:
            self._due_s = now.monotonic_s + _RETRY_S
            if not (self.model and 0 <= now.utc_s - self.model.until_s < _KEEPS_S):
                self._began_s = time.monotonic()
                self._job = Job("gateway.daemon.tree_job", self._site, now.utc_s)

    def _collect(self, failure: str | None, utc_s: int) -> None:
        before = self.model
        if failure:
            self._note(utc_s, f"Training the tree failed ({failure}). It is tried again tomorrow.")
            return
        self._read(utc_s)
        if self.model and self.model is not before:
            self._note(
                utc_s, f"A tree learnt from {self.model.plans} plans is in use. `mgw controller` prints it."
            )
        elif not self.model:
            self._note(
                utc_s, f"The tree still lacks its {FEWEST_DAYS} days of history. Hysteresis stands in."
            )

    def _read(self, utc_s: int) -> None:
        path = own_model_path(self._site)
        try:
            if path.exists() and (found := read_model(path, self._site)) != self.model:
                self.model = found
        except (InputError, OSError) as error:
            self._note(utc_s, f"The stored tree is not used, and the next training replaces it. {error}")

    def _note(self, utc_s: int, text: str) -> None:
        self._store_writer.add(Event(utc_s, "tree", self._site.site.name, text))
