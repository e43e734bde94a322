"""Trains the tree of a replay that was given no model, from what it has been shown and has since metered."""

import math

from gateway.common.errors import PlanningError
from gateway.forecast.observations import Observations
from gateway.forecast.schedule import Schedule
from gateway.secondary.control.planning import optimise_in_time
from gateway.secondary.control.strategies.training_data import Solve, history_of
from gateway.secondary.control.strategies.tree_file import Model
from gateway.secondary.control.strategies.tree_trainer import FEWEST_DAYS, LOOKS_BACK_DAYS, TreeTrainer
from gateway.site.model import Site


class ReplayTreeTraining:
    """Trains in the caller's thread, on the growing schedule."""

    def __init__(self, site: Site, observations: Observations, solve: Solve = optimise_in_time) -> None:
        self._site, self._observations, self._trainer = (
            site,
            observations,
            TreeTrainer(site, solve),
        )
        self._schedule: Schedule | None = None
        self.history_from_s = math.inf
        # Why there is no tree yet.
        self.stand_in: str | None = f"training takes {FEWEST_DAYS} days of history"

    def retrained(self, now_s: int) -> Model | None:
        """A new model, when one is due."""
        first_s = self.history_from_s = int(min(self.history_from_s, now_s))
        self._schedule = self._schedule or Schedule(first_s)
        if not self._schedule.is_due(now_s):
            return None
        since_s = max(first_s, now_s - LOOKS_BACK_DAYS * 86400)
        try:
            model = self._trainer.learn(history_of(self._site, self._observations, since_s, now_s))
        except PlanningError as error:
            self.stand_in = self.stand_in and f"the planner gave no plan to learn from ({error})"
            return None
        if model:
            self.stand_in = None
        return model
