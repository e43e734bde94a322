"""three-banks.toml in closed loop: how soon the banks meet, whether they stay together, and at what cost."""

from datetime import datetime

import numpy as np

from benchmarks.common import example, heading, net_cost, require, row, run
from gateway.cli.simulation import simulate, with_dispatch
from gateway.series.power import site_power
from gateway.simulation.cycle import Tick
from gateway.simulation.replay import control_ticks

DAYS, TOGETHER_PCT = 30, 2.0


def main() -> None:
    site, series = example("three-banks")
    columns = (
        "Within 2 points after",
        "Widest spread from 6 h on",
        "Cost",
        "Cost without balancing",
        "Extra",
    )
    heading(f"Banks from 90, 50 and 35 %, {DAYS} days", "From", *columns)
    spreads: list[float] = []

    def record(tick: Tick) -> None:
        spreads.append(float(np.ptp(list(tick.metered.soc_pct.values()))))

    targets = {}
    for day in ("2016-02-01", "2016-06-01"):
        start_s = int(datetime.fromisoformat(f"{day}T00:00-04:00").timestamp())
        ticks = control_ticks(site, series, start_s, DAYS)
        spreads.clear()
        cost = net_cost(simulate(site, site_power(site, series), ticks, record))
        plain_cost = net_cost(run(with_dispatch(site, balance_cost_per_h=0), series, start_s, DAYS))
        met_h = (np.flatnonzero(np.array(spreads) > TOGETHER_PCT).max() + 2) * ticks.step_h
        widest, extra_pct = max(spreads[ticks.steps_in(360) - 1 :]), 100 * (cost / plain_cost - 1)
        row(
            [
                day,
                f"{met_h:g} h",
                f"{widest:.2f} points",
                f"{cost:.1f}",
                f"{plain_cost:.1f}",
                f"{extra_pct:+.2f} %",
            ]
        )
        targets[f"{day}: together in 6 h for under 1 %"] = met_h <= 6 and extra_pct < 1
    require(targets)


if __name__ == "__main__":
    main()
