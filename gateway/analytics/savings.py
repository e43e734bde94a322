"""What another strategy would have done with the load and sun that were recorded."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from gateway.analytics.dashboard_state import Saving
from gateway.analytics.totals import Stores, known_sum, litres
from gateway.analytics.track import QUARTER_S, Track
from gateway.common.arrays import Floats, spans
from gateway.forecast.forecast import Forecast, Timeline
from gateway.secondary.control.rule_plan import plan_by_rules
from gateway.secondary.dispatch.problem import Problem, State
from gateway.series.sun import sun_height
from gateway.site.model import Site

_QUARTERS_A_DAY = 96
_LONGEST_GAP, _SHORTEST_STRETCH = 4, 12  # in quarters
_DOUBT_SHARE = 0.05
_LOW_SUN = 0.1  # the sine of its height, under which an inverter may be asleep


@dataclass(frozen=True)
class Stretch:
    """A time with no long gap in its record."""

    track: Track
    forecast: Forecast  # what the loads took, less what ties brought, and what sun and wind offered
    start_soc_pct: dict[str, float]
    end_soc_pct: dict[str, float]
    burnt_l: float

    def change_kwh(self, stores: Stores) -> float:
        """Return the energy in these stores at its end, less at its start."""
        return sum(each.kwh(self.end_soc_pct[each.name] - self.start_soc_pct[each.name]) for each in stores)


def offered_kw(site: Site, track: Track) -> dict[str, Floats]:
    """Each load's demand and each renewable's available power. NaN where unknown."""
    kw = {asset.name: np.maximum(track.mean(asset.name), 0) for asset in site.forecast_assets}
    dark = sun_height(track.edges_s[:-1], site.site.latitude, site.site.longitude) < _LOW_SUN
    for array in site.pv:
        kw[array.name] = np.where(dark & np.isnan(kw[array.name]), 0.0, kw[array.name])
    slot = track.edges_s[:-1] // QUARTER_S % _QUARTERS_A_DAY
    for source in site.renewables:
        # While it was curtailed, it is taken to have had the most that was seen at that time of day.
        best_kw, own_kw = np.zeros(_QUARTERS_A_DAY), kw[source.name]
        np.fmax.at(best_kw, slot, own_kw)
        kw[source.name] = own_kw + np.nan_to_num(track.mean(source.name, "limited")) * (
            best_kw[slot] - own_kw
        )
    return kw


def stretches(site: Site, track: Track) -> list[Stretch]:
    """Return the parts of a track that are long and complete enough to replay."""
    if not site.load:
        return []
    kw = offered_kw(site, track)
    if site.tie:
        load_kw = np.maximum(known_sum(kw[load.name] for load in site.load), 1e-9)
        own_share = np.maximum(1 - known_sum(track.mean(tie.name) for tie in site.tie) / load_kw, 0)
        kw |= {load.name: kw[load.name] * own_share for load in site.load}
    soc_pct = {name: track.mean(name, what) for name, what in track.keys if what == "soc_pct"}
    burnt_l = [litres(genset, track) for genset in site.genset]
    known = np.isfinite(np.sum([*kw.values(), *soc_pct.values(), *burnt_l], axis=0))
    bridged = known.copy()
    for begin, end in spans(~known):
        bridged[begin:end] = begin > 0 and end < len(known) and end - begin <= _LONGEST_GAP

    def filled(values: Floats, begin: int, end: int) -> Floats:
        return np.interp(np.arange(begin, end), np.flatnonzero(known), values[known])

    found = []
    for begin, end in spans(bridged):
        if end - begin >= _SHORTEST_STRETCH:
            line = Timeline(int(track.edges_s[begin]), QUARTER_S, end - begin)
            first, last = ({name: float(pct[at]) for name, pct in soc_pct.items()} for at in (begin, end - 1))
            found.append(
                Stretch(
                    track.between(line.start_s, line.end_s),
                    Forecast.known(line, {name: filled(values, begin, end) for name, values in kw.items()}),
                    first,
                    last,
                    sum(float(filled(each, begin, end).sum()) for each in burnt_l),
                )
            )
    return found


def _stored_l_per_kwh(site: Site) -> float:
    """The least fuel that would put one more kWh into the batteries."""
    return min(
        (genset.litres_per_h(genset.rated_kw) / genset.rated_kw for genset in site.genset), default=0.0
    )


def saving(site: Site, track: Track) -> Saving | None:
    """Return the fuel saved against load following. None with too little on record."""
    if not site.genset or not (found := stretches(site, track)):
        return None
    untanked = tuple(
        replace(g, tank_l=None, fuel_initial_l=None, refuel_every_days=None) for g in site.genset
    )
    plain = replace(site, tie=(), genset=untanked, dispatch=replace(site.dispatch, strategy="load-following"))
    hours = burnt_l = following_l = 0.0
    for stretch in found:
        state = State.at_rest(plain, stretch.start_soc_pct)
        plan = plan_by_rules(Problem(plain, state, stretch.forecast), "")
        hours += plan.timeline.steps * plan.timeline.step_h
        burnt_l += stretch.burnt_l
        if plan.fuel_l or stretch.burnt_l:  # or the difference in store owes nothing to fuel
            more_pct = {
                name: pct - float(plan.soc_pct[name][-1]) for name, pct in stretch.end_soc_pct.items()
            }
            more_kwh = sum(bank.kwh(more_pct[bank.name]) for bank in site.battery)
            more_kwh += sum(h.kwh(more_pct[h.name]) * h.output_efficiency for h in site.tanks)
            following_l += max(0.0, plan.fuel_l + more_kwh * _stored_l_per_kwh(site))
    # The replay may start an engine once more, or once less, than the real rule would have.
    one_run_l = min(g.litres_per_h(g.min_kw) * max(g.min_run_min * 60, QUARTER_S) / 3600 for g in site.genset)
    return Saving(hours, burnt_l, following_l, following_l - burnt_l, max(one_run_l, _DOUBT_SHARE * burnt_l))
