"""Voltages in closed loop, on El Espino's measured load and sun."""

from msgspec.structs import replace

from benchmarks.common import FEBRUARY_S, example, heading, net_cost, require, row, run
from benchmarks.feeders import with_network
from gateway.cli.simulation import with_dispatch
from gateway.site.model import Site
from plant_emulator.feeder.ledger import FeederLedger

_WEAK_DAYS = 7


def held(label: str, site: Site, name: str, days: int) -> bool:
    outcome = run(site, example(name)[1], FEBRUARY_S, days)
    ledger = outcome.ledger
    assert isinstance(ledger, FeederLedger)
    voltages = f"{ledger.min_voltage_pu:.4f} to {ledger.max_voltage_pu:.4f}"
    figures = (ledger.outside_band_h, ledger.unserved_kwh, ledger.loss_kwh, net_cost(outcome))
    row([name, days, label, voltages, *(f"{value:.1f}" for value in figures), outcome.failed_plans])
    return not ledger.outside_band_h and ledger.unserved_kwh < 0.05


def main() -> None:
    columns = ("Voltage (pu)", "Outside the band (h)", "Unserved (kWh)", "Loss (kWh)", "Cost", "Failed plans")
    heading("Closed loop", "Site", "Days", "Dispatch", *columns)
    nine, weak = example("nine-bus")[0], with_dispatch(example("weak-feeder")[0], replan_min=60)
    # This makes the village's peak about the paper's 25 kW.
    nine = replace(nine, load=(replace(nine.load[0], scale=1.2), *nine.load[1:]))
    targets = {"the 9-bus case stays in the band": held("optimal", nine, "nine-bus", 1)}
    held("rules", with_dispatch(nine, strategy="load-following"), "nine-bus", 1)
    blind = with_network(weak, model="blind")
    targets["blind dispatch breaks the band"] = not held("optimal, blind", blind, "weak-feeder", _WEAK_DAYS)
    targets["ours does not"] = held("optimal", weak, "weak-feeder", _WEAK_DAYS)
    for label, site in (("rules, blind", blind), ("rules", weak)):
        held(label, with_dispatch(site, strategy="load-following"), "weak-feeder", _WEAK_DAYS)
    require(targets)


if __name__ == "__main__":
    main()
