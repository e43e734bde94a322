"""Whether a site can keep to an exchange, judged by its own state and forecast."""

from collections.abc import Iterable

import numpy as np

from gateway.arrays import Floats
from gateway.dispatch.pool import pooled
from gateway.dispatch.problem import Problem, column
from gateway.exchange.messages import Promise, Report
from gateway.exchange.reports import problem_of
from gateway.forecast.forecast import Timeline

_STEP_S = 900
_SLACK_SHARE = 0.1  # of the energy exchanged: the coordinator planned from an older report


def objection(report: Report, promises: Iterable[Promise], now_s: int) -> str | None:
    """Why the site cannot bind itself to all that is offered; None if it can."""
    promises = [promise for promise in promises if promise.offered_until_s > now_s]
    if not promises:
        return None
    steps = -(-(max(promise.offered_until_s for promise in promises) - now_s) // _STEP_S)
    line = Timeline(now_s, _STEP_S, steps)
    bound = [np.clip((p.offered_until_s - line.times_s) / _STEP_S, 0, 1) * p.kw.means(line) for p in promises]
    exchange_kw = np.sum(bound, axis=0)
    problem = problem_of(report, line)
    (short_kwh, over_kwh), (short_alone_kwh, _) = (
        _misfit(problem, exchange_kw),
        _misfit(problem, 0 * exchange_kw),
    )
    slack_kwh = _SLACK_SHARE * float(np.abs(bound).sum()) * line.step_h + 1e-6
    if short_kwh - short_alone_kwh > slack_kwh:
        return f"it would leave the site's own loads or reserve {short_kwh - short_alone_kwh:.3g} kWh short"
    return f"the site could not take {over_kwh:.3g} kWh of it" if over_kwh > slack_kwh else None


def _misfit(problem: Problem, exchange_kw: Floats) -> tuple[float, float]:
    """The energy that would be lacking with every source flat out, and left over with every one off."""
    site, pool, hours = problem.site, pooled(problem), problem.timeline.step_h
    firm_kw = (column(site.genset, "rated_kw") * ~problem.barred).sum(axis=0) + (
        site.grid.import_kw if site.grid else 0
    )
    floor_kwh = pool.floor_kwh + sum(bank.kwh(site.dispatch.reserve_pct) for bank in site.battery)
    lacking_kw = problem.net_load_kw - firm_kw - exchange_kw
    surplus_kw = exchange_kw - problem.load_kw.sum(axis=0) - (site.grid.export_kw if site.grid else 0)
    spare_kwh, room_kwh = max(0.0, pool.stored_kwh - floor_kwh), max(0.0, pool.top_kwh - pool.stored_kwh)
    short_kwh = over_kwh = 0.0
    for lack_kw, more_kw in zip(lacking_kw.tolist(), surplus_kw.tolist(), strict=True):
        given_kw = min(max(lack_kw, -pool.charge_kw[0]), pool.discharge_kw[0], spare_kwh / hours)
        taken_kw = min(max(more_kw, -pool.discharge_kw[0]), pool.charge_kw[0], room_kwh / hours)
        short_kwh += hours * max(0.0, lack_kw - given_kw)
        over_kwh += hours * max(0.0, more_kw - taken_kw)
        spare_kwh -= hours * given_kw
        room_kwh -= hours * taken_kw
    return short_kwh, over_kwh
