"""The operator's questions, answered from the plan: will the power last the night, and the fuel?"""

from dataclasses import dataclass
from dataclasses import replace as changed

import numpy as np
from msgspec.structs import replace

from gateway.analytics.dashboard_state import Bands, Fuel, LiveState, Night, Outlook, Saving
from gateway.analytics.savings import offered_kw
from gateway.analytics.totals import litres, pooled_soc_pct
from gateway.analytics.track import NETWORK, QUARTER_S, Key, Track, kinds_of
from gateway.analytics.voltage_profile import DARK_PU, Profile, ProfileBuilder
from gateway.common.arrays import Floats
from gateway.forecast.forecast import Forecast, Timeline
from gateway.forecast.sun import clear_sky_kw_per_kwp
from gateway.network.files import read_feeder
from gateway.secondary.control.rule_plan import plan_by_rules
from gateway.secondary.control.situation import Situation
from gateway.secondary.dispatch.plan import Plan
from gateway.secondary.dispatch.problem import Problem, State
from gateway.series.dates import DAY_S
from gateway.series.sun import sun_height
from gateway.site.assets import GRID
from gateway.site.model import Site
from gateway.status import known

_SHOWN_AHEAD_S, _RULES_AHEAD_S = 2 * DAY_S, 36 * 3600
_SUN_UP = 0.1  # the sine of its height, from which panels give something
_UNSEEN_CLEARNESS = 0.5
_SHORTEST_PERIOD_H = 20
_NOTICEABLE_SHARE = 0.01  # of the peak load


@dataclass(frozen=True)
class PlanContext:
    """What control was working from."""

    situation: Situation
    plan: Plan | None  # None unless it is being followed
    forecast: Forecast | None


def outlook(live: LiveState, context: PlanContext | None, week: Track, saving: Saving | None) -> Outlook:
    """Return the outlook. `week` is the record of the last days, up to now."""
    site, now_s = live.site, live.utc_s
    past = week.between(now_s - DAY_S, now_s)
    if context is None or not live.status.clock_trusted:
        return Outlook(now_s, past, _fuel(live, week, None), saving, _voltage(site, None, now_s))
    plan = context.plan or _by_rules(context, week)
    ahead = _track_of(site, plan, context.situation.state).between(now_s, now_s + _SHOWN_AHEAD_S)
    socs_pct = [bank.soc_pct for bank in live.status.assets_of("battery").values()]
    blind = bool(socs_pct) and all(pct is None for pct in socs_pct)
    forecast = context.forecast
    return Outlook(
        now_s,
        past,
        _fuel(live, week, plan),
        saving,
        _voltage(site, plan, now_s),
        "plan" if context.plan else "rules",
        ahead,
        _bands(site, forecast, ahead) if forecast and forecast.timeline.end_s > now_s else {},
        None if blind else _night(site, plan, ahead, now_s),
        plan.runs,
    )


def _by_rules(context: PlanContext, week: Track) -> Plan:
    """The rules, played over a day like the last."""
    situation = context.situation
    site, now_s = situation.site, situation.now.utc_s
    line = Timeline(now_s - now_s % QUARTER_S, QUARTER_S, _RULES_AHEAD_S // QUARTER_S)
    clear = clear_sky_kw_per_kwp(line.times_s, site.site.latitude, site.site.longitude)
    unseen_kw: dict[str, float | Floats] = {x.name: situation.snapshot.power_kw[x.name] for x in site.load}
    unseen_kw |= {array.name: _UNSEEN_CLEARNESS * array.peak_kw * clear for array in site.pv}
    then_s = line.start_s - DAY_S + (line.times_s - line.start_s) % DAY_S
    quarters = np.searchsorted(week.edges_s[:-1], then_s, "right") - 1
    kw = {
        name: np.where(np.isnan(values[quarters]), unseen_kw.get(name, 0.0), values[quarters])
        for name, values in offered_kw(site, week).items()
    }
    usable = tuple(genset for genset in site.genset if situation.state.gensets[genset.name].available)
    state = changed(
        situation.state,
        assets={**{g.name: situation.state.gensets[g.name] for g in usable}, **situation.state.tanks},
    )
    return plan_by_rules(Problem(replace(site, genset=usable, tie=()), state, Forecast.known(line, kw)), "")


def _track_of(site: Site, plan: Plan, state: State) -> Track:
    line = plan.timeline
    means: dict[Key, Floats] = {(name, "kw"): plan.kw[name] for name in kinds_of(site) if name in plan.kw}
    start_pct = {**state.soc_pct, **{name: tank.soc_pct for name, tank in state.tanks.items()}}
    for name, end_pct in plan.soc_pct.items():
        means[name, "soc_pct"] = (np.append(start_pct.get(name, end_pct[0]), end_pct[:-1]) + end_pct) / 2
    means |= {(name, "on"): on.astype(float) for name, on in plan.running.items()}
    if plan.network:
        low_pu, high_pu = plan.network.voltage_range_pu
        whole = {"low_pu": low_pu, "high_pu": high_pu, "loss_kw": plan.network.loss_kw}
        means |= {(NETWORK, what): np.where(low_pu > DARK_PU, each, np.nan) for what, each in whole.items()}
    return Track.of_means(np.append(line.times_s, line.end_s), means)


def _voltage(site: Site, plan: Plan | None, now_s: int) -> Profile | None:
    """Over the next day of the plan. Without one, it holds only the limits."""
    if not site.network:
        return None
    buses = read_feeder(site).buses
    builder = ProfileBuilder(buses)
    if plan and plan.network:
        line, planned = plan.timeline, plan.network.voltage_pu
        edges_s = np.clip(np.append(line.times_s, line.end_s), now_s, now_s + DAY_S)
        pu = np.array([planned.get(name, np.zeros(line.steps)) for name in buses.names])
        builder.add(edges_s[:-1], np.diff(edges_s) / 3600, pu)
    return builder.profile()


def _bands(site: Site, forecast: Forecast, ahead: Track) -> Bands:
    line, bands = forecast.timeline, {}
    steps = np.clip((ahead.edges_s[:-1] - line.start_s + line.step_s // 2) // line.step_s, 0, line.steps - 1)
    for kind, assets in (("pv", site.pv), ("load", site.load)):
        if assets and all(asset.name in forecast.scenarios_kw for asset in assets):
            total_kw = np.sum([forecast.scenarios_kw[asset.name] for asset in assets], axis=0)
            bands[kind] = (total_kw.min(axis=0)[steps], total_kw.max(axis=0)[steps])
    return bands


def _night(site: Site, plan: Plan, ahead: Track, now_s: int) -> Night | None:
    """From now until the sun is next back. None if the plan ends sooner."""
    times_s = now_s - now_s % QUARTER_S + QUARTER_S * np.arange(DAY_S // QUARTER_S + 2)
    up = sun_height(times_s, site.site.latitude, site.site.longitude) > _SUN_UP
    rises = np.flatnonzero(up[1:] & ~up[:-1])
    sunrise_s = int(times_s[rises[0] + 1] if len(rises) else times_s[-1])  # near a pole, a whole day
    line, night = plan.timeline, ahead.between(now_s, sunrise_s)
    within = (line.times_s + line.step_s > now_s) & (line.times_s < sunrise_s)
    peak_kw = np.max(sum(plan.kw[load.name] for load in site.load) + plan.unserved_kw)
    short = within & (plan.unserved_kw > _NOTICEABLE_SHARE * peak_kw)
    ends = Track.of_means(
        np.append(line.times_s, line.end_s), {(name, "soc_pct"): pct for name, pct in plan.soc_pct.items()}
    )
    socs_pct = np.append(pooled_soc_pct(site.battery, ends)[within], pooled_soc_pct(site.battery, night))
    lowest_pct = float(socs_pct.min()) if site.battery else None
    if short.any():
        return Night("short", sunrise_s, lowest_pct, max(now_s, int(line.times_s[short][0])))
    if line.end_s < sunrise_s - line.step_s:
        return None
    if any(on[within].any() for on in plan.running.values()):
        return Night("genset", sunrise_s, lowest_pct, None)
    for store in site.tanks:
        if plan.kw[store.name][within].max() > _NOTICEABLE_SHARE * peak_kw:
            return Night(store.kind, sunrise_s, lowest_pct, None)
    imports = not site.battery or (site.grid and plan.kw[GRID][within].max() > _NOTICEABLE_SHARE * peak_kw)
    return Night("grid" if imports else "battery", sunrise_s, lowest_pct, None)


def _fuel(live: LiveState, week: Track, plan: Plan | None) -> Fuel | None:
    """For the tanks with a gauge, at the last days' rate, or with the plan's days too if that is higher."""
    site, assets = live.site, live.status.assets_of("genset")
    if not site.genset:
        return None
    levels_l = {name: level for name, asset in assets.items() if (level := known(asset.fuel_l)) is not None}
    gensets = [genset for genset in site.genset if genset.name in levels_l or not levels_l]
    used_l = sum(float(np.nansum(litres(genset, week))) for genset in gensets)
    hours = max(float(week.hours(genset.name).sum()) for genset in gensets)
    periods = [(used_l, hours)]
    if plan and any(genset.name in plan.running for genset in gensets):
        planned_l = sum(run.fuel_l for run in plan.runs if run.genset in {each.name for each in gensets})
        periods.append((used_l + planned_l, hours + plan.timeline.steps * plan.timeline.step_h))
    l_per_day = max((24 * burnt_l / h for burnt_l, h in periods if h >= _SHORTEST_PERIOD_H), default=None)
    left_l = sum(levels_l.values()) if levels_l else None
    return Fuel(left_l, l_per_day, left_l / l_per_day if left_l is not None and l_per_day else None)
