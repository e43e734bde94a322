"""Keeps a gateway's tree trained when the site file names no model. Control never waits for it."""

from collections.abc import Callable

from gateway.common.errors import InputError
from gateway.daemon.retraining import Retraining
from gateway.daemon.worker import Spawn
from gateway.secondary.control.memory import Now
from gateway.secondary.control.strategies.tree_file import Model, own_model_path, read_model
from gateway.secondary.control.strategies.tree_trainer import FEWEST_DAYS
from gateway.site.model import Site
from gateway.store.records import Event

_KEEPS_S = 7 * 86400


class StoredTrees:
    """The TreeSource of a gateway with a store on disk. A model is replaced when it is a week old."""

    def __init__(self, site: Site, log: Callable[[Event], None], utc_s: int, spawn: Spawn) -> None:
        self._site, self._log = site, log
        self._retraining = Retraining(site, "gateway.daemon.tree_job")
        self._now: Now | None = None
        self.model: Model | None = None  # replaced whole, so any thread may read it
        self._read(utc_s)
        if not self.model:
            self._note(
                utc_s,
                f"No tree is trained yet: that takes {FEWEST_DAYS} days of history. Hysteresis stands in.",
            )
        self.worker = spawn(self._work)

    def offer(self, now: Now) -> None:
        """Retrain if that is due. Call this only while the clock is trusted."""
        self._now = now
        self.worker.trigger()

    def close(self) -> None:
        """End any training that is under way."""
        self.worker.finish(self._retraining.stop)

    def _work(self) -> None:
        now, model = self._now, self.model
        assert now
        is_recent = model is not None and 0 <= now.utc_s - model.until_s < _KEEPS_S
        if ended := self._retraining.poll(now, lambda: not is_recent):
            self._collect(ended.failure, now.utc_s)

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
        self._log(Event(utc_s, "tree", self._site.site.name, text))
