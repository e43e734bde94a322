"""Planning under a deadline, and the fallback ladder: a new plan, the last one while it holds, rules."""

import time
from collections.abc import Callable
from dataclasses import replace

from gateway.control.following import usable_step
from gateway.control.situation import Situation
from gateway.dispatch.plan import Plan
from gateway.dispatch.planner import optimise
from gateway.dispatch.problem import Problem, State
from gateway.errors import PlanningError
from gateway.forecast.forecast import Forecast
from gateway.runtime.rule_plan import plan_by_rules
from gateway.site.model import Site


def optimise_in_time(problem: Problem) -> Plan:
    """Raises PlanningError, whatever went wrong: no fault in the planner may stop control."""
    deadline = time.monotonic() + problem.site.dispatch.deadline_s
    try:
        return optimise(replace(problem, out_of_time=lambda: time.monotonic() > deadline))
    except PlanningError:
        raise
    except Exception as error:
        raise PlanningError(f"{type(error).__name__}: {error}") from error


def first_plan(site: Site, forecast: Forecast) -> Plan:
    """A plan from the site file's initial state. There always is one."""
    problem = Problem(site, State.initial(site), forecast)
    try:
        return optimise_in_time(problem)
    except PlanningError as error:
        return plan_by_rules(problem, f"The optimiser gave no plan: {error}. This one follows the rules.")


class PlanKeeper:
    """Holds the current plan, and replaces it when it is due or no longer fits the plant."""

    def __init__(self, forecast: Callable[[Situation], Forecast]) -> None:
        self._forecast = forecast
        self._due_s = -float("inf")
        self.plan: Plan | None = None
        self.alarm: str | None = None  # set while the planner is failing

    def refresh(self, situation: Situation, *, overruled: bool) -> bool:
        """Whether the planner was run."""
        outdated = overruled or usable_step(self.plan, situation) is None
        # A failing planner is not retried every tick: each try may take the whole deadline.
        if situation.now.monotonic_s < self._due_s and not (outdated and self.alarm is None):
            return False
        self._due_s = situation.now.monotonic_s + situation.site.dispatch.replan_min * 60
        try:
            self.plan = optimise_in_time(Problem(situation.site, situation.state, self._forecast(situation)))
            self.alarm = None
        except PlanningError as error:
            self.alarm = f"The planner gave no plan: {error}."
        return True
