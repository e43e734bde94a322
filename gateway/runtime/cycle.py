"""One control cycle on a plant that answers at once: read, plan if due, decide, write, learn."""

from collections.abc import Callable
from dataclasses import dataclass

from gateway.control.memory import Memory, Now
from gateway.control.rules import RULES
from gateway.control.situation import Situation, assess
from gateway.control.step import Decision, decide
from gateway.forecast.forecast import Forecast, Timeline
from gateway.forecast.forecaster import Forecaster
from gateway.plant import Metered, Plant
from gateway.runtime.keeper import PlanKeeper
from gateway.runtime.planning import optimise_in_time
from gateway.site.model import Site


@dataclass(frozen=True, slots=True)
class Tick:
    now: Now
    decision: Decision
    metered: Metered
    planned: bool  # the planner ran
    alarm: str | None


class Cycle:
    """`foresight` replaces the forecaster. Only an emulation can have it."""

    def __init__(
        self, site: Site, plant: Plant, foresight: Callable[[Timeline], Forecast] | None = None
    ) -> None:
        self._site, self._plant, self._foresight = site, plant, foresight
        self.forecaster = Forecaster(site)
        self._keeper = PlanKeeper(self._forecast, optimise_in_time)
        self._memory = Memory()
        self._overruled = False

    def tick(self, now: Now) -> Tick:
        snapshot = self._plant.read(now.utc_s, now.tick_s)
        plans = self._site.dispatch.strategy not in RULES
        planned = plans and self._keeper.refresh(
            assess(self._site, snapshot, self._memory, now), overruled=self._overruled
        )
        decision = decide(self._site, snapshot, self._keeper.plan, self._memory, now)
        self._memory, self._overruled = decision.memory, decision.overruled
        metered = self._plant.apply(decision.commands, now.utc_s, now.tick_s)
        if plans:
            self.forecaster.observe(now.utc_s, now.tick_s, metered.kw, metered.limited)
        return Tick(now, decision, metered, planned, self._keeper.alarm)

    def _forecast(self, situation: Situation) -> Forecast:
        dispatch, snapshot = self._site.dispatch, situation.snapshot
        timeline = Timeline(situation.now.utc_s, dispatch.step_min * 60, dispatch.steps)
        if self._foresight:
            return self._foresight(timeline)
        return self.forecaster.forecast(timeline, snapshot.power_kw, snapshot.curtailed)
