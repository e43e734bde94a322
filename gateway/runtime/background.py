"""Forecasting for the daemon, and the plans and reports made from it, apart from control."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial

from gateway.control.rules import RULES
from gateway.control.situation import Situation
from gateway.dispatch.plan import Plan
from gateway.dispatch.problem import Problem
from gateway.exchange.reports import report_of
from gateway.exchange.weather import with_weather
from gateway.forecast.forecast import Forecast, Timeline
from gateway.forecast.forecaster import LOOKS_BACK_S, Forecaster
from gateway.runtime.documents import PLAN, document, stored_plan
from gateway.runtime.keeper import PlanKeeper
from gateway.runtime.linking import Linking
from gateway.runtime.sampler import asset_key
from gateway.runtime.scribe import Scribe
from gateway.runtime.worker import Spawn
from gateway.site.model import Site, Tie
from gateway.store.records import Sample

_SMOOTHING_S = 60  # a plan starts from about the last minute's power, not from one reading
_SAVED_EVERY_S = 900
_REPORTS_APART_S, _LONE_REPORTS_APART_S = 900, 3600  # with ties, and without


class BackgroundPlanning:
    def __init__(
        self, site: Site, scribe: Scribe, linking: Linking, solve: Callable[[Problem], Plan], spawn: Spawn
    ) -> None:
        self._site, self._scribe, self._linking = site, scribe, linking
        self.makes_plans = site.dispatch.strategy not in RULES
        self._learnt = [asset.name for asset in (*site.load, *site.renewables)]
        self._forecaster = Forecaster(site)
        self._taught_until_s: int | None = None
        self._samples: deque[Sample] = deque(maxlen=1000)
        self._keeper = PlanKeeper(lambda now: linking.end.with_exchange(site, self._forecast(now)), solve)
        plan = stored_plan(scribe.store)
        names = ({genset.name for genset in site.genset}, {bank.name for bank in site.battery})
        self._keeper.plan = plan if plan and (set(plan.running), set(plan.soc_pct)) == names else None
        self._offered: tuple[Situation, bool, tuple[Tie, ...]] | None = None
        self._planned_for = linking.end.agreed_until_s
        self._reported: tuple[float, tuple[Tie, ...]] = (-math.inf, ())
        self._smooth_kw: Mapping[str, float] = {}
        self._saved_s = -math.inf
        self.forecast: Forecast | None = None  # the last one made; replaced whole, so any thread may read it
        self.plans = 0
        self.worker = spawn(self._work)

    @property
    def plan(self) -> Plan | None:
        return self._keeper.plan

    @property
    def alarm(self) -> str | None:
        return self._keeper.alarm

    def learn(self, sample: Sample) -> None:
        self._samples.append(sample)

    def offer(self, situation: Situation, usable_ties: tuple[Tie, ...], *, overruled: bool) -> None:
        """Plan from this, if a plan is due. Only a clock that can be believed may be offered."""
        weight = min(1.0, situation.now.tick_s / _SMOOTHING_S)
        self._smooth_kw = {
            name: kw * weight + self._smooth_kw.get(name, kw) * (1 - weight)
            for name, kw in situation.snapshot.power_kw.items()
        }
        self._offered = (situation, overruled, usable_ties)
        self.worker.poke()

    def _work(self) -> None:
        if self._offered is None:
            return
        situation, overruled, usable_ties = self._offered
        self._catch_up(situation.now.utc_s)
        if self._site.sync:
            self._report(situation, usable_ties)
        if self.makes_plans:
            self._plan(situation, overruled=overruled)

    def _report(self, situation: Situation, ties: tuple[Tie, ...]) -> None:
        age_s = situation.now.monotonic_s - self._reported[0]
        changed = ties != self._reported[1] and age_s >= _SMOOTHING_S
        if changed or age_s >= (_REPORTS_APART_S if self._site.tie else _LONE_REPORTS_APART_S):
            self._reported = (situation.now.monotonic_s, ties)
            self._linking.send_report(report_of(situation, self._forecast(situation), ties))

    def _plan(self, situation: Situation, *, overruled: bool) -> None:
        agreed = self._linking.end.agreed_until_s
        if (
            self._keeper.refresh(situation, overruled=overruled or agreed != self._planned_for)
            and not self.alarm
        ):
            self.plans, self._planned_for = self.plans + 1, agreed
            if situation.now.monotonic_s - self._saved_s >= _SAVED_EVERY_S:
                self._saved_s = situation.now.monotonic_s
                self._scribe.put(PLAN, partial(document, self.plan))

    def _catch_up(self, utc_s: int) -> None:
        if self._taught_until_s is None or abs(utc_s - self._taught_until_s) > 86400:
            # At the start, and once the clock has been set: the history is placed by the new time.
            self._forecaster, self._taught_until_s = Forecaster(self._site), utc_s - LOOKS_BACK_S
            names = [asset_key(name, what) for name in self._learnt for what in ("kw", "limited")]
            for sample in self._scribe.store.samples(self._taught_until_s, utc_s, names):
                self._teach(sample, utc_s)
            self._taught_until_s = max(self._taught_until_s, utc_s - 3600)
        while self._samples:
            self._teach(self._samples.popleft(), utc_s)

    def _teach(self, sample: Sample, utc_s: int) -> None:
        if not sample.trusted or not (self._taught_until_s or 0) <= sample.time_s <= utc_s + 3600:
            return
        self._taught_until_s = sample.time_s + 1
        values = sample.values
        kw = {
            name: max(0.0, values[key]) for name in self._learnt if (key := asset_key(name, "kw")) in values
        }
        limited = [name for name in kw if values.get(asset_key(name, "limited"), 0) > 0.1]
        self._forecaster.observe(sample.time_s, sample.length_s, kw, limited)

    def _forecast(self, situation: Situation) -> Forecast:
        dispatch = self._site.dispatch
        timeline = Timeline(situation.now.utc_s, dispatch.step_min * 60, dispatch.steps)
        own = self._forecaster.forecast(timeline, self._smooth_kw, situation.snapshot.curtailed)
        self.forecast = with_weather(self._site, own, self._linking.weather)
        return self.forecast
