"""A measured year through the live loop, on each site's Victron and Deep Sea wiring.

The first month is history, and the other eleven are run. Arguments name the sites; the default is both.
"""

import time
from argparse import ArgumentParser
from datetime import datetime

from benchmarks.common import example, heading, require, row, run
from benchmarks.live_month import DELAYED
from gateway.cli.simulation import Outcome, with_dispatch
from gateway.cli.stepped_simulation import Span, simulate_stepped
from gateway.series.power import site_power
from gateway.site.controllable import with_abilities

SITES = {
    "el-espino": ("el_espino_2016.csv", "2016-02-01T00:00-04:00"),
    "agoro": ("agoro_2023.csv", "2023-04-01T00:00+03:00"),
}
_SET_POINTS_PCT = (*range(21, 50), *range(50, 101, 5))


def year_of(name: str, tick_s: int, *, perfect: bool) -> dict[str, bool]:
    """Prints one site's table, and returns its targets."""
    data, start = SITES[name]
    site, series = example(name, data)
    site, start_s = with_abilities(site), int(datetime.fromisoformat(start).timestamp())
    power, span = site_power(site, series), Span(start_s, series.end_s, tick_s)

    def live(label: str, **keys: object) -> Outcome:
        began = time.process_time()
        outcome = simulate_stepped(with_dispatch(site, **keys), power, span, DELAYED)
        ledger = outcome.ledger
        figures = [outcome.net_cost, ledger.fuel_l, ledger.starts, ledger.run_h, ledger.curtailed_kwh]
        alarms = ", ".join(sorted({alarm["key"] for alarm in outcome.document()["alarms"]})) or "none"
        cpu = f"{time.process_time() - began:.0f}"
        row([label, *(f"{value:,.0f}" for value in figures), f"{ledger.unserved_kwh:.1f}", alarms, cpu])
        return outcome

    def quick_cost(pct: int) -> float:
        rule = with_dispatch(site, strategy="cycle-charging", cycle_charge_soc_pct=pct)
        return run(rule, series, start_s).net_cost

    columns = ("Cost", "Litres", "Starts", "Run hours", "Curtailed kWh", "Unserved kWh", "Alarms", "CPU s")
    heading(f"{name}: {span.days:.0f} days at a {tick_s} s tick", "Strategy", *columns)
    optimal = live("**`optimal`**")
    rules = [
        live("`load-following`", strategy="load-following"),
        live("`cycle-charging` to 80 %", strategy="cycle-charging", cycle_charge_soc_pct=80),
    ]
    # Forty live years would take hours, so the quick simulation picks the set-point.
    pct = min(_SET_POINTS_PCT, key=quick_cost)
    label = f"`cycle-charging` tuned in hindsight ({pct} %)"
    rules.append(live(label, strategy="cycle-charging", cycle_charge_soc_pct=pct))
    if perfect:
        live("`perfect`", strategy="perfect")
    return {
        f"{name} cheaper than every rule": all(optimal.net_cost < rule.net_cost for rule in rules),
        f"{name} with nothing unserved": optimal.ledger.unserved_kwh == 0,
        f"{name} with no failed plan": optimal.failed_plans == 0,
    }


def main() -> None:
    """Runs the sites that the command line names."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="*", metavar="SITE", help=", ".join(SITES))
    parser.add_argument("--tick-s", type=int, default=120, help="default: 120")
    parser.add_argument("--perfect", action="store_true", help="also run with a perfect forecast")
    arguments = parser.parse_args()
    if unknown := set(arguments.sites) - set(SITES):
        parser.error(f"{min(unknown)} has no measured year. Use some of: {', '.join(SITES)}")
    targets: dict[str, bool] = {}
    for name in arguments.sites or SITES:
        targets |= year_of(name, arguments.tick_s, perfect=arguments.perfect)
    require(targets)


if __name__ == "__main__":
    main()
