"""Plans for several sites on ties."""

import random
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.highs_peer import highs_cluster_plan
from gateway.dispatch.cluster.joint import import_kw
from gateway.dispatch.cluster.planner import plan_cluster
from gateway.dispatch.cluster.result import Link
from gateway.dispatch.problem import Problem, State
from gateway.site.fleet import Line
from physics import assert_physical, short_spells
from plant_emulator.village import synthetic_village
from random_sites import random_case
from support import START, bank, genset, known, load, make_series, make_site, pv

PLAIN = {"end_soc": "free", "reserve_pct": 0, "balance_cost_per_h": 0}


def problems_of(cases):
    return {
        name: Problem(site, State.initial(site), known(site, series))
        for name, (site, series) in cases.items()
    }


def cost(plans):
    return sum(plan.cost for plan in plans.values())


def pair(first, second, *, equalise=False, **link):
    cases = {
        name: (make_site(**{"dispatch": PLAIN} | tables), make_series(24, 4, 0.5))
        for name, tables in (("a", first), ("b", second))
    }
    tie = replace(Link("tie", "a", "b", 10, 10, 0.8), **link)
    return plan_cluster(problems_of(cases), [tie], equalise=equalise, thorough=False)


def test_spare_sun_stops_a_neighbours_genset():
    plan = pair({"pv": pv(), "load": load()}, {"genset": genset(min_kw=2), "load": load()})
    assert plan.flow_kw["tie"] == pytest.approx(5, abs=1e-3)
    assert (cost(plan.plans), cost(plan.alone)) == pytest.approx((0, 1 + 24 * 2.6), abs=1e-2)


def test_one_sites_utility_grid_feeds_the_other_up_to_the_ties_limit():
    plan = pair({"load": load()}, {"grid": {"import_kw": 50, "import_price_per_kwh": 0.1}}, reverse_kw=3)
    assert plan.flow_kw["tie"] == pytest.approx(-3, abs=1e-3)
    assert plan.plans["a"].unserved_kw == pytest.approx(4 - 2.4, abs=1e-3)


def test_what_is_agreed_is_kept_though_it_does_not_pay():
    grid = {"grid": {"import_kw": 50, "import_price_per_kwh": 0.1}, "load": load()}
    assert pair(grid, grid, agreed_kw=(2.0, -1.0)).flow_kw["tie"] == pytest.approx(
        [2, -1] + [0] * 22, abs=1e-3
    )


def test_no_site_sheds_its_own_load_for_a_dearer_neighbour():
    plan = pair({"pv": pv(peak_kw=10), "load": load()}, {"load": load(unserved_cost_per_kwh=50)})
    assert plan.plans["a"].unserved_kw == pytest.approx(0, abs=1e-3)
    assert plan.flow_kw["tie"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("equalise", [True, False])
def test_equalising_draws_the_sites_together(equalise):
    full, low = (
        {"battery": bank(capacity_kwh=200, soc_initial_pct=soc), "load": load(scale=0.5)} for soc in (90, 55)
    )
    plan = pair(full, low, equalise=equalise, efficiency=0.97)
    apart_pct = plan.plans["a"].soc_pct["bank"][-1] - plan.plans["b"].soc_pct["bank"][-1]
    assert (apart_pct < 2) == equalise


@pytest.mark.parametrize("seed", range(16))
def test_a_random_clusters_plan_is_physical(seed):
    chance = random.Random(seed)
    cases = {}
    for name in "abcd"[: chance.randint(2, 4)]:
        site, series = random_case(24 * chance.randrange(1000), horizon_h=12, step_min=60)
        cases[name] = (site, series)
    problems = problems_of(cases)
    links = []
    for number in range(chance.randint(1, 4)):
        ends = chance.sample(sorted(cases), 2)
        kw = min(problems[name].power_scale_kw for name in ends)
        links.append(
            Link(
                f"tie-{number}", *ends, kw * chance.random(), 2 * kw * chance.random(), chance.uniform(0.8, 1)
            )
        )
    plan = plan_cluster(problems, links, equalise=seed % 2 == 0, thorough=False)
    for link in links:
        assert (
            -link.reverse_kw - 1e-6
            <= plan.flow_kw[link.name].min()
            <= plan.flow_kw[link.name].max()
            <= link.forward_kw + 1e-6
        )
    for name, (site, series) in cases.items():
        own = plan.plans[name]
        assert_physical(
            site, series, replace(own, kw={**own.kw, "ties": import_kw(name, links, plan.flow_kw, 12)})
        )
        assert not any(short_spells(each, own.running[each.name], 1) for each in site.genset)


@pytest.mark.parametrize("seed", range(4))
def test_a_thorough_plan_is_near_highs_and_no_dearer_than_alone(seed):
    chance, cases = random.Random(seed), {}
    for number, name in enumerate("abc"):
        size = chance.uniform(0.5, 2)
        site = make_site(
            dispatch=PLAIN | {"end_soc": "initial", "horizon_h": 12},
            pv=pv(peak_kw=chance.uniform(5, 30)),
            battery=bank(capacity_kwh=chance.uniform(30, 120)),
            genset=genset(
                rated_kw=20 * size, min_kw=5 * size, fuel_idle_l_per_h=chance.uniform(1.4, 2) * size
            ),
            load=load(),
        )
        cases[name] = (site, synthetic_village(site, START + 12 * 3600, 1, 3 * seed + number, 6))
    lines = [Line(name=ends, sites=tuple(ends), limit_kw=chance.uniform(3, 12)) for ends in ("ab", "bc")]
    problems = problems_of(cases)
    links = [Link(t.name, *t.sites, t.limit_kw, t.limit_kw, t.efficiency) for t in lines]
    plan = plan_cluster(problems, links, equalise=False, thorough=True)
    sites = {
        n: (p.site, {a: np.ravel(kw) for a, kw in p.forecast.scenarios_kw.items()})
        for n, p in problems.items()
    }
    peer = highs_cluster_plan(sites, lines, 1.0, 0.002, 60)
    assert peer.bound - 1e-3 <= cost(plan.plans) <= min(1.01 * peer.cost, cost(plan.alone) + 1e-3)
