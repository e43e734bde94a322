"""Three unlike sites in closed loop, on their own forecasts: the gain, and the time to equalise."""

from msgspec.structs import replace

from benchmarks.common import FEBRUARY_S, heading, require, row
from benchmarks.valley import valley
from gateway.cli.cluster_simulation import gains_over, simulate_cluster
from gateway.cli.simulation import simulate
from gateway.forecast.forecast import Timeline

WEEKS = {"1 February": 0, "1 May": 90, "1 August": 182, "1 November": 274}


def main() -> None:
    fleet, members = valley()
    fleet = replace(fleet, coordinator=replace(fleet.coordinator, replan_min=60))
    (cluster,) = fleet.cluster
    columns = (
        "Cost alone",
        "Gain",
        *cluster.sites,
        "Equalised after",
        "Mean spread",
        "Gain without equalising",
    )
    heading("A week from 90, 50 and 35 %", "From", *columns)
    gained, served = True, True
    for name, day in WEEKS.items():
        ticks = Timeline(FEBRUARY_S + day * 86400, 3600, 7 * 24)
        alone = {site: simulate(*members[site], ticks).ledger for site in cluster.sites}
        alone_cost = sum(ledger.cost for ledger in alone.values())
        outcomes = [
            simulate_cluster(fleet, replace(cluster, equalise=e), members, ticks) for e in (True, False)
        ]
        gains = [[g.gain for g in gains_over(fleet, cluster, o, alone, 1.0).values()] for o in outcomes]
        shares = [f"{100 * sum(each) / alone_cost:.1f} %" for each in gains]
        hours, spreads = outcomes[0].equalised_after_h(1.0), outcomes[0].spread_pct
        met = ("never" if hours is None else f"{hours:g} h", f"{sum(spreads) / len(spreads):.0f} points")
        row([name, f"{alone_cost:.0f}", shares[0], *(f"{gain:.0f}" for gain in gains[0]), *met, shares[1]])
        gained &= sum(gains[0]) > 0
        served &= not any(ledger.unserved_kwh for ledger in outcomes[0].ledgers.values())
    require({"cheaper than alone": gained, "nothing unserved": served})


if __name__ == "__main__":
    main()
