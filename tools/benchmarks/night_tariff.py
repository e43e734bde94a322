"""night-tariff.toml on El Espino's load and sun: the planner against "battery follows net load"."""

from benchmarks.common import FEBRUARY_S, example, heading, net_cost, require, row, run
from gateway.cli.simulation import with_dispatch

NIGHT_PRICE_PER_KWH = 0.10


def main() -> None:
    site, series = example("night-tariff")
    heading("A night tariff, February to December", "Strategy", "Cost", "Imported kWh", "Unserved kWh")
    costs = {}
    for strategy in ("load-following", "optimal", "perfect"):
        outcome = run(with_dispatch(site, strategy=strategy), series, FEBRUARY_S)
        costs[strategy], ledger = net_cost(outcome, NIGHT_PRICE_PER_KWH), outcome.ledger
        row(
            [
                f"`{strategy}`",
                f"{costs[strategy]:,.0f}",
                f"{ledger.import_kwh:,.0f}",
                f"{ledger.unserved_kwh:g}",
            ]
        )
    require({"cheaper than the rule": costs["optimal"] < costs["load-following"]})


if __name__ == "__main__":
    main()
