"""The fallback ladder: a new plan, the last one while it holds, rules. This module loads no solver."""

import math
from collections.abc import Callable

from gateway.common.errors import PlanningError
from gateway.forecast.forecast import Forecast
from gateway.secondary.control.plan_following import usable_step
from gateway.secondary.control.situation import Situation
from gateway.secondary.dispatch.plan import Plan
from gateway.secondary.dispatch.problem import Problem

_SOONEST_AGAIN_S = 20  # a limit that flickers must not keep the planner busy


class PlanManager:
    """Holds the current plan, and replaces it when it is due or no longer fits the plant."""

    def __init__(self, forecast: Callable[[Situation], Forecast], solve: Callable[[Problem], Plan]) -> None:
        self._forecast, self._solve = forecast, solve
        self._tried_s = -math.inf
        self._available: list[bool] = []
        self.plan: Plan | None = None
        self.alarm: str | None = None  # set while the planner is failing

    def refresh(self, situation: Situation, *, overruled: bool) -> bool:
        """Whether the planner was run."""
        age_s = situation.now.monotonic_s - self._tried_s
        available = [genset.available for genset in situation.state.gensets.values()]
        if age_s < situation.site.dispatch.replan_min * 60:
            # A failing planner is not retried early: each try may take the whole deadline.
            if self.alarm or age_s < _SOONEST_AGAIN_S:
                return False
            if (
                not overruled
                and available == self._available
                and usable_step(self.plan, situation) is not None
            ):
                return False
        self._tried_s, self._available = situation.now.monotonic_s, available
        try:
            self.plan = self._solve(self._problem(situation))
            self.alarm = None
        except PlanningError as error:
            self.alarm = f"The planner gave no plan: {error}."
        return True

    def _problem(self, situation: Situation) -> Problem:
        problem = Problem(situation.site, situation.state, self._forecast(situation))
        if not situation.site.network:
            return problem
        from gateway.secondary.control.feeder.process_forecast import (
            with_processes,  # only such a site reads a network
        )

        return with_processes(problem, situation)
