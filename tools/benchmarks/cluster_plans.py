"""Single plans for three unlike sites, beside a joint HiGHS plan and beside the sites alone."""

from functools import partial

from benchmarks.common import heading, require, row, timed
from benchmarks.highs_peer import highs_cluster_plan
from benchmarks.valley import valley
from gateway.cli.simulation import with_dispatch
from gateway.dispatch.cluster.planner import plan_cluster
from gateway.dispatch.cluster.result import Link
from gateway.dispatch.problem import Problem, State
from gateway.forecast.forecast import Forecast, Timeline

DAYS, STEPS, GAP, LIMIT_S = range(5, 360, 30), 24, 0.002, 60


def main() -> None:
    fleet, members = valley()
    links = [Link(t.name, *t.sites, t.limit_kw, t.limit_kw, t.efficiency) for t in fleet.tie]
    columns = ("Alone", "HiGHS", "Thorough", "Quick", "Seconds: HiGHS", "thorough", "quick")
    heading(f"{len(DAYS)} windows of {STEPS} h", "Day", *columns)
    near = cheaper = True
    for day in DAYS:
        sites, problems = {}, {}
        for name, (site, power) in members.items():
            plain = with_dispatch(site, end_soc="initial", reserve_pct=0, balance_cost_per_h=0)
            line = Timeline(power.series.start_s + day * 86400, 3600, STEPS)
            sites[name] = (plain, power.window(line.start_s, line.step_s, line.steps))
            problems[name] = Problem(plain, State.initial(plain), Forecast.known(line, sites[name][1]))
        peer = highs_cluster_plan(sites, fleet.tie, 1.0, GAP, LIMIT_S)
        found = [
            timed(partial(plan_cluster, problems, links, equalise=False, thorough=t), 1)
            for t in (True, False)
        ]
        costs = [sum(own.cost for own in plan.plans.values()) for plan, _ in found]
        alone = sum(own.cost for own in found[0][0].alone.values())
        excess = [f"{100 * (cost / peer.cost - 1):+.2f} %" for cost in costs]
        row(
            [
                day,
                f"{alone:.1f}",
                f"{peer.cost:.1f}",
                *excess,
                f"{peer.seconds:.1f}",
                *(f"{s:.2f}" for _, s in found),
            ]
        )
        near, cheaper = near and costs[0] <= 1.01 * peer.cost, cheaper and max(costs) < alone
    require({"within 1 % of HiGHS": near, "below the sum alone": cheaper})


if __name__ == "__main__":
    main()
