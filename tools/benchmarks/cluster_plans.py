"""Single plans for clusters: cost beside a joint HiGHS plan and beside the sites alone, and time."""

import random
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from msgspec.structs import replace

from benchmarks.common import FEBRUARY_S, ROOT, heading, require, row
from benchmarks.highs_peer import PeerPlan, highs_cluster_plan
from benchmarks.valley import valley
from gateway import load_site
from gateway.cli.simulation import with_dispatch
from gateway.forecast.forecast import Forecast, Timeline
from gateway.secondary.dispatch.problem import Problem, State
from gateway.series.power import site_power
from gateway.series.series import Series
from gateway.site.assets import Grid
from gateway.site.fleet import Line
from gateway.site.model import Site
from gateway.tertiary.planner.planner import plan_cluster
from gateway.tertiary.planner.result import ClusterPlan, Link
from plant_emulator.village import synthetic_village

DAYS, SEEDS, STEPS, GAP, LIMIT_S = range(5, 360, 45), range(30, 50), 24, 0.003, 40
Members = dict[str, tuple[Site, Series]]


@dataclass(frozen=True)
class Case:
    problems: Mapping[str, Problem]
    lines: Sequence[Line]

    def planned(self, *, thorough: bool, equalise: bool = False) -> tuple[ClusterPlan, float]:
        """The plan, and its seconds of CPU."""
        began = time.process_time()
        plan = plan_cluster(self.problems, links_of(self.lines), equalise=equalise, thorough=thorough)
        return plan, time.process_time() - began

    def by_highs(self) -> PeerPlan:
        sites = {
            name: (problem.site, {asset: kw[0] for asset, kw in problem.forecast.scenarios_kw.items()})
            for name, problem in self.problems.items()
        }
        return highs_cluster_plan(sites, self.lines, 1.0, GAP, LIMIT_S)


def members() -> tuple[Members, list[Link]]:
    """config/cluster/: each site with its year of measured data, on one time axis, and the ties."""
    fleet, sites = valley()
    return {name: (site, power.series) for name, (site, power) in sites.items()}, links_of(fleet.tie)


def links_of(lines: Sequence[Line]) -> list[Link]:
    return [Link(tie.name, *tie.sites, tie.limit_kw, tie.limit_kw, tie.efficiency) for tie in lines]


def _problems(sites: Members, line: Timeline) -> dict[str, Problem]:
    problems = {}
    for name, (site, series) in sites.items():
        kw = site_power(site, series).window(line.start_s, line.step_s, line.steps)
        problems[name] = Problem(site, State.initial(site), Forecast.known(line, kw))
    return problems


def _plain(site: Site, end_soc: str) -> Site:
    return with_dispatch(site, end_soc=end_soc, reserve_pct=0, balance_cost_per_h=0)


def _examples() -> list[Site]:
    return [load_site(ROOT / "config" / "cluster" / f"{name}.toml") for name in ("hill", "ford", "market")]


def measured_cases(days: Sequence[int]) -> dict[int, Case]:
    sites, links = members()
    plain = {name: (_plain(site, "initial"), series) for name, (site, series) in sites.items()}
    lines = [
        Line(name=tie.name, sites=(tie.first, tie.second), limit_kw=tie.forward_kw, efficiency=tie.efficiency)
        for tie in links
    ]
    start_s = sites["hill"][1].start_s
    return {day: Case(_problems(plain, Timeline(start_s + day * 86400, 3600, STEPS)), lines) for day in days}


def _random_site(chance: random.Random, like: Site) -> Site:
    size, power = chance.uniform(0.3, 1.3), chance.uniform(0.7, 1.5)
    (bank,), (diesel,) = like.battery, like.genset
    bank = replace(bank, capacity_kwh=size * bank.capacity_kwh, soc_initial_pct=chance.uniform(25, 95))
    diesel = replace(
        diesel,
        rated_kw=power * diesel.rated_kw,
        min_kw=power * diesel.min_kw,
        fuel_idle_l_per_h=power * diesel.fuel_idle_l_per_h * chance.uniform(0.7, 1.2),
        start_cost=chance.choice((0.0, 1.0, 2.0)),
        min_run_min=chance.choice((0, 120, 180)),
        min_stop_min=chance.choice((0, 0, 120)),
    )
    grid = Grid(import_kw=chance.uniform(1, 5), import_price_per_kwh=((0, chance.uniform(0.1, 0.5)),))
    site = replace(
        like,
        pv=tuple(replace(array, peak_kw=array.peak_kw * chance.uniform(0.2, 1)) for array in like.pv),
        battery=(bank,) if chance.random() < 0.85 else (),
        genset=(diesel,) if chance.random() < 0.85 else (),
        grid=grid if chance.random() < 0.15 else None,
    )
    return _plain(site, "initial" if site.genset else "free")


def random_case(seed: int, steps: int = STEPS) -> Case:
    """Two to four sites in a tree, half the time with one more tie."""
    chance, examples, start_s = random.Random(seed), _examples(), FEBRUARY_S + 3600 * (7 * seed % 24)
    sites = {}
    for name in "abcd"[: chance.choice((2, 3, 3, 4))]:
        site = _random_site(chance, chance.choice(examples))
        sites[name] = (
            site,
            synthetic_village(site, start_s, 2, chance.randrange(10**6), chance.uniform(4, 10)),
        )
    names = list(sites)
    ends = [(chance.choice(names[:n]), names[n]) for n in range(1, len(names))]
    ends += [(names[0], names[-1])] * chance.randrange(2)
    lines = [
        Line(
            name=f"tie-{n}", sites=pair, limit_kw=chance.uniform(2, 15), efficiency=chance.uniform(0.9, 0.99)
        )
        for n, pair in enumerate(ends)
    ]
    return Case(_problems(sites, Timeline(start_s, 3600, steps)), lines)


def ring_case(count: int, seed: int) -> Case:
    """The example sites in turn, as they are configured, each in a synthetic village."""
    examples, start_s, sites = _examples(), FEBRUARY_S + 3600 * (7 * seed % 24), {}
    for n in range(count):
        site = examples[n % len(examples)]
        sites[f"site-{n}"] = (site, synthetic_village(site, start_s, 2, count * seed + n))
    ends = pairwise([*sites, "site-0"])
    lines = [Line(name=f"tie-{n}", sites=pair, limit_kw=10) for n, pair in enumerate(ends)]
    return Case(_problems(sites, Timeline(start_s, 3600, 36)), lines)


def beside_highs(title: str, label: str, cases: Mapping[int, Case]) -> dict[str, bool]:
    columns = ("Alone", "HiGHS", "Its gap", "Thorough", "Quick", "CPU s: thorough", "quick")
    heading(f"{title}, {STEPS} h; HiGHS to a gap of {GAP:.1%} or {LIMIT_S} s", label, *columns)
    near = cheaper = True
    for key, case in cases.items():
        peer, found = case.by_highs(), [case.planned(thorough=thorough) for thorough in (True, False)]
        costs = [sum(own.cost for own in plan.plans.values()) for plan, _ in found]
        alone = sum(own.cost for own in found[0][0].alone.values())
        known = (f"{alone:.1f}", f"{peer.cost:.1f}", f"{100 * (1 - peer.bound / peer.cost):.1f} %")
        excess = [f"{100 * (cost / peer.cost - 1):+.2f} %" for cost in costs]
        row([key, *known, *excess, *(f"{seconds:.2f}" for _, seconds in found)])
        near, cheaper = near and costs[0] <= 1.01 * peer.cost, cheaper and costs[0] < alone
    return {f"{title}: within 1 % of HiGHS": near, f"{title}: below the sum alone": cheaper}


def quick_times() -> dict[str, bool]:
    heading("Quick plans of 36 h, equalising, for ten rings", "Sites", "Mean CPU s", "Slowest")
    mean_s = {}
    for count in (3, 10):
        seconds = [ring_case(count, seed).planned(thorough=False, equalise=True)[1] for seed in range(10)]
        mean_s[count] = fmean(seconds)
        row([count, f"{mean_s[count]:.2f}", f"{max(seconds):.2f}"])
    # What storing the messages leaves of the two minutes that `fleet` has.
    return {"100 clusters of ten sites in 100 s": 100 * mean_s[10] <= 100}


def main() -> None:
    targets = quick_times() | beside_highs("Three villages", "Day", measured_cases(DAYS))
    require(targets | beside_highs("Random clusters", "Seed", {seed: random_case(seed) for seed in SEEDS}))


if __name__ == "__main__":
    main()
