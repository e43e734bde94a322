"""The fallback ladder: a new plan, the last one while it holds, rules. This module loads no solver."""

import math
from collections.abc import Callable
from dataclasses import replace

from msgspec import structs

from gateway.common.errors import PlanningError
from gateway.forecast.forecast import Forecast
from gateway.secondary.control.plan_following import usable_step
from gateway.secondary.control.situation import Situation
from gateway.secondary.dispatch.plan import Plan
from gateway.secondary.dispatch.problem import Problem
from gateway.site.assets import GRID

_SOONEST_AGAIN_S = 20  # a limit that flickers must not keep the planner busy


class PlanManager:
    """Holds the current plan, and replaces it when it is due or no longer fits the plant."""

    def __init__(self, forecast: Callable[[Situation], Forecast], solve: Callable[[Problem], Plan]) -> None:
        self._forecast, self._solve = forecast, solve
        self._tried_s = self._due_s = -math.inf
        self._planned_for: object = None
        self.plan: Plan | None = None
        self.alarm: str | None = None  # set while the planner is failing

    def refresh(self, situation: Situation, *, overruled: bool) -> bool:
        """Makes a new plan if one is due, or control has departed from the last. Returns whether it tried."""
        now_s, snapshot = situation.now.monotonic_s, situation.snapshot
        age_s = now_s - self._tried_s
        # An override that is given a new end changes this too.
        ends_s = [
            (name, round(now_s + left_s))
            for held in (snapshot.blocked_s, snapshot.forced_s)
            for name, left_s in held.items()
        ]
        facts = ([genset.available for genset in situation.state.gensets.values()], ends_s)
        if age_s < situation.site.dispatch.replan_min * 60:
            # A failing planner is not retried early: each try may take the whole deadline.
            if self.alarm or age_s < _SOONEST_AGAIN_S:
                return False
            unchanged = not overruled and facts == self._planned_for and now_s < self._due_s
            if unchanged and usable_step(self.plan, situation) is not None:
                return False
        self._tried_s, self._planned_for = now_s, facts
        try:
            problem = self._problem(situation)
            self._due_s = now_s + 60 * problem.holds_for_min - 1e-6
            self.plan, self.alarm = self._solve(problem), None
        except PlanningError as error:
            self.alarm = f"The planner gave no plan: {error}."
        return True

    def _problem(self, situation: Situation) -> Problem:
        site, blocked_s = situation.site, situation.snapshot.blocked_s
        if GRID in blocked_s:
            site = structs.replace(site, grid=situation.rated.grid)
        problem = Problem(site, situation.state, self._forecast(situation))
        if situation.site.network:
            # Only such a site reads a network.
            from gateway.secondary.control.feeder.process_forecast import with_processes

            problem = with_processes(problem, situation)
        off_s = {load.name: blocked_s[load.name] for load in site.load if load.name in blocked_s}
        return replace(problem, forecast=problem.forecast.without(off_s)) if off_s else problem
