"""Trains a model from a site's history."""

from collections.abc import Callable, Iterable

from gateway.common.errors import PlanningError
from gateway.forecast.forecast import Forecast
from gateway.secondary.control.strategies.training_data import (
    PLAN_S,
    Solve,
    TrainingDay,
    training_day,
    training_periods,
    training_step_s,
)
from gateway.secondary.control.strategies.tree_file import Model, ratings
from gateway.secondary.control.strategies.tree_fit import fit_outputs
from gateway.site.model import Site

LOOKS_BACK_DAYS = 366
FEWEST_DAYS = 7
_FEWEST_PLANS = 16  # that many unbroken days give at least this
_MOST_FAILURES = 3  # in a row: each may take the planner's whole deadline


class TreeTrainer:
    """Trains decision trees on the optimiser's plans, and caches those plans for the next training."""

    def __init__(self, site: Site, solve: Solve) -> None:
        self._site, self._solve = site, solve
        self.training_days: dict[int, TrainingDay] = {}  # by their start

    def learn(
        self, history: Forecast, progress: Callable[[list[Forecast]], Iterable[Forecast]] = iter
    ) -> Model | None:
        """Return a model trained on this history, or None if that is too short.

        Raises PlanningError if the planner fails repeatedly.
        """
        found, site = training_periods(history), self._site
        if len(found) < _FEWEST_PLANS:
            return None
        training_days, failures = {}, 0
        for stretch in progress(found):
            start_s = stretch.timeline.start_s
            try:
                training_days[start_s] = self.training_days.get(start_s) or training_day(
                    site, stretch, self._solve
                )
                failures = 0
            except PlanningError:
                if (failures := failures + 1) >= _MOST_FAILURES:
                    raise
        self.training_days = training_days
        return Model(
            kind=site.controller.tree_kind,
            plant=ratings(site),
            from_s=min(training_days),
            until_s=max(training_days) + PLAN_S,
            plans=len(training_days),
            step_min=training_step_s(site) // 60,
            outputs=fit_outputs(site, list(training_days.values())),
        )
