"""The 69-bus feeder's figures, the times of a plan and a tick, and the cone program beside its peers."""

import time
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from cvxopt import solvers

from benchmarks.common import DATA, ROOT, heading, require, row, run, timed
from benchmarks.feeders import by_clarabel, cone_programs, sixty_nine, village_day
from gateway import load_site, make_plan
from gateway.cli.simulation import with_dispatch
from gateway.network.files import network_of, read_feeder
from gateway.network.flow import PowerFlow
from gateway.network.reconfigure import advise
from gateway.secondary.control.decision import Decision
from gateway.secondary.control.step import decide
from gateway.secondary.dispatch.program import solve_form
from gateway.simulation import cycle
from gateway.site.model import Site

FEEDERS = DATA.parent / "feeders"


def switches() -> dict[str, bool]:
    site = sixty_nine(FEEDERS)
    feeder = read_feeder(site)
    heading("The 69-bus feeder", "State", "Open", "Loss (kW)", "Lowest (pu)", "Time (s)")
    before, flow_s = timed(lambda: PowerFlow(feeder).solve(feeder.demand))
    best, search_s = timed(partial(advise, feeder, network_of(site)))
    states = (
        ("as built", feeder.branches.closed, before, flow_s),
        ("advised", best.closed, best.flow, search_s),
    )
    for name, closed, flow, seconds in states:
        opened = ", ".join(np.array(feeder.branches.names)[~closed])
        row([name, opened, f"{flow.loss_kw[0]:.2f}", f"{np.abs(flow.voltage).min():.4f}", f"{seconds:.3f}"])
    return {
        "224.99 kW as built": abs(before.loss_kw[0] - 224.99) < 0.01,
        "98.60 kW within 10 s": best.flow.loss_kw[0] < 98.61 and search_s < 10,
    }


def plans() -> dict[str, bool]:
    nine = load_site(ROOT / "config/nine-bus.toml")
    # Stock cvxopt's time grows with the cube of the horizon, so it gets only the short one.
    cases = {
        "9 buses, 144 steps": (nine, 25, 1.0),
        "9 buses, 12 steps": (with_dispatch(nine, horizon_h=2), 25, None),
        "69 buses, 24 steps": (sixty_nine(FEEDERS), 3800, 3.0),
    }
    columns = ("Whole plan (s)", "Check", "One cone program (s)", "Clarabel (s)", "Ratio", "Cost apart (%)")
    heading("Plans", "Case", *columns, "Stock cvxopt (s)")
    targets = {}
    for name, (site, peak_kw, most_s) in cases.items():
        work = partial(make_plan, site, village_day(site, peak_kw))
        with cone_programs() as forms:
            work()
        (plan, plan_s), form = timed(work), forms[0]
        (values, _), own_s = timed(partial(solve_form, form, lambda: None))
        peer, peer_s = timed(partial(by_clarabel, form))
        apart_pct, stock = 100 * abs(form.cost @ values / peer.obj_val - 1), ""
        targets[f"{name}: cost within 0.1 % of Clarabel's"] = apart_pct < 0.1
        if most_s:
            targets[f"{name}: within {most_s:g} s"] = plan_s <= most_s
        else:
            _, stock_s = timed(partial(solvers.conelp, **form.for_cvxopt()))
            stock = f"{stock_s:.2f} ({stock_s / own_s:.0f} times ours)"
        assert plan.network
        times = (f"{own_s:.3f}", f"{peer_s:.3f}", f"{own_s / peer_s:.1f}")
        row([name, f"{plan_s:.2f}", plan.network.check, *times, f"{apart_pct:.4f}", stock])
    return targets


def tick_times_ms(site: Site, peak_kw: float) -> list[float]:
    """The CPU time of each control step of a day on the rules, which leave every limit to control."""
    found = []

    def timed_decide(*arguments: Any) -> Decision:
        began = time.process_time()
        decision = decide(*arguments)
        found.append(1000 * (time.process_time() - began))
        return decision

    series = village_day(site, peak_kw)
    with mock.patch.object(cycle, "decide", timed_decide):
        run(with_dispatch(site, strategy="load-following"), series, series.start_s)
    return found[1:]  # the first loads the solver


def ticks() -> dict[str, bool]:
    weak = load_site(ROOT / "config/weak-feeder.toml")
    cases = {
        "9 buses": (load_site(ROOT / "config/nine-bus.toml"), 25),
        "Weak feeder": (weak, 20),
        "Weak feeder, overloaded": (weak, 60),
        "69 buses": (sixty_nine(FEEDERS), 3800),
    }
    heading("Control ticks", "Case", "Ticks", "Median (ms)", "Slowest (ms)")
    targets = {}
    for name, (site, peak_kw) in cases.items():
        times_ms = tick_times_ms(site, peak_kw)
        row([name, len(times_ms), f"{np.median(times_ms):.0f}", f"{max(times_ms):.0f}"])
        targets[f"{name}: each tick within 0.2 s"] = max(times_ms) < 200
    return targets


if __name__ == "__main__":
    require(switches() | plans() | ticks())
