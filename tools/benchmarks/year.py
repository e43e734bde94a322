"""El Espino from February to December, with January as history: every strategy, and the tuned rule."""

from benchmarks.common import FEBRUARY_S, example, heading, net_cost, require, row, run
from gateway.cli.simulation import Outcome, with_dispatch


def main() -> None:
    site, series = example("el-espino")

    def year(**keys: object) -> Outcome:
        return run(with_dispatch(site, **keys), series, FEBRUARY_S)

    def show(name: str, outcome: Outcome) -> Outcome:
        ledger = outcome.ledger
        figures = [net_cost(outcome), ledger.fuel_l, ledger.starts, ledger.run_h, ledger.curtailed_kwh]
        row(
            [
                name,
                *(f"{value:,.0f}" for value in figures),
                f"{ledger.unserved_kwh:g}",
                f"{outcome.run_s:.0f}",
            ]
        )
        return outcome

    columns = ("Cost", "Litres", "Starts", "Run hours", "Curtailed kWh", "Unserved kWh", "Seconds")
    heading("El Espino, February to December", "Strategy", *columns)
    show("`load-following`", year(strategy="load-following"))
    show("`cycle-charging` to 80 %", year(strategy="cycle-charging", cycle_charge_soc_pct=80))
    by_set_point = {pct: year(strategy="cycle-charging", cycle_charge_soc_pct=pct) for pct in range(21, 101)}
    best_pct = min(by_set_point, key=lambda pct: net_cost(by_set_point[pct]))
    show(f"`cycle-charging` tuned in hindsight ({best_pct} %)", by_set_point[best_pct])
    optimal = show("**`optimal`**", year())
    show("`optimal` with `reserve_pct = 0`", year(reserve_pct=0))
    show("`perfect`", year(strategy="perfect"))
    require(
        {
            "cost at most 6,700": net_cost(optimal) <= 6700,
            "nothing unserved": optimal.ledger.unserved_kwh == 0,
            "no failed plan": optimal.failed_plans == 0,
            "at most 5 minutes": optimal.run_s <= 300,
        }
    )


if __name__ == "__main__":
    main()
