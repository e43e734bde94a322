"""The three controllers on the 69-bus feeder, with two turbines, two arrays and a battery.

The buses and mean outputs are those of the hybrid microgrid paper's Table 3. It gives no profiles, battery
size or tariff: load and weather are Ouessant's, and the rest is typical.
"""

import csv
import tempfile
from datetime import datetime
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from msgspec.structs import replace

from benchmarks.common import DATA, ROOT, example, heading, require, row
from gateway.cli.simulation import simulate, with_dispatch
from gateway.common.arrays import Floats
from gateway.series.power import site_power
from gateway.series.series import Series
from gateway.simulation.cycle import Tick
from gateway.simulation.replay import control_ticks
from gateway.site.loader import parse_site
from gateway.site.model import Site
from plant_emulator.feeder.ledger import FeederLedger

FEEDERS = DATA.parent / "feeders"
_START_S, _DAYS = int(datetime.fromisoformat("2016-02-01T00:00+01:00").timestamp()), 14
_MEAN_KW = {"wind-6": 27.52, "wind-68": 342.05, "pv-25": 30.45, "pv-50": 30.45}
_PEAK_KW = 3802.1
_SWITCHES = {"69 to 73": range(69, 74), "13, 55, 64, 69, 70": (13, 55, 64, 69, 70)}  # as built; the paper's
_STYLES = {
    "no generation": ("grey", "-"),
    "hysteresis": ("#e69f00", "-"),
    "fuzzy": ("#0072b2", "--"),
    "tree": ("#009e73", ":"),
}


def feeder_site(branches: Path, series: Series) -> Site:
    """With `model = "blind"` nothing corrects the voltage, so what shows is the controllers' own."""
    wind = (f'[[wind]]\nname = "wind-{bus}"\nbus = {bus}\nrated_kw = 1' for bus in (6, 68))
    pv = (f'[[pv]]\nname = "pv-{bus}"\nbus = {bus}\npeak_kw = 1\ntilt_deg = 40' for bus in (25, 50))
    tables = f"""
[site]\nname = "69"\nlatitude = 48.46\nlongitude = -5.09\ntimezone = "Europe/Paris"
[dispatch]\nhorizon_h = 24\nstep_min = 60\nreplan_min = 60
[controller]\ngrid_charge_soc_pct = 100
[network]\nbuses = '{FEEDERS / "ieee69_buses.csv"}'\nbranches = '{branches}'\nmodel = "blind"
[grid]\nimport_kw = 5000\nimport_price_per_kwh = {{ "00:00" = 0.10, "07:00" = 0.18, "18:00" = 0.26 }}
[[battery]]\nname = "bank"\nbus = 15\ncapacity_kwh = 1000\ncharge_kw = 250\ndischarge_kw = 250
charge_efficiency = 0.95\ndischarge_efficiency = 0.95\nsoc_min_pct = 10\nsoc_max_pct = 100
soc_initial_pct = 10\nwear_cost_per_kwh = 0.02
[[load]]\nname = "town"\nunserved_cost_per_kwh = 5
"""
    site = parse_site("\n".join([tables, *wind, *pv]), "site.toml")
    unit_kw = site_power(site, series).window(_START_S, 3600, 24 * _DAYS)
    size = {name: mean_kw / float(unit_kw[name].mean()) for name, mean_kw in _MEAN_KW.items()}
    return replace(
        site,
        wind=tuple(replace(turbine, rated_kw=size[turbine.name]) for turbine in site.wind),
        pv=tuple(replace(array, peak_kw=size[array.name]) for array in site.pv),
        load=(replace(site.load[0], scale=_PEAK_KW / float(unit_kw["town"].max())),),
    )


def write_branches(path: Path, opened: list[int]) -> None:
    with (FEEDERS / "ieee69_branches.csv").open() as source, path.open("w") as target:
        branches = list(csv.DictReader(source))
        writer = csv.DictWriter(target, list(branches[0]))
        writer.writeheader()
        writer.writerows(branch | {"is_tie": int(int(branch["branch"]) in opened)} for branch in branches)


def fortnight(site: Site, series: Series) -> tuple[FeederLedger, Floats]:
    """The accounts, and the voltage by [tick, bus]. January is the tree's history."""
    ticks: list[Tick] = []
    line = control_ticks(site, series, _START_S, _DAYS)
    outcome = simulate(site, site_power(site, series), line, ticks.append)
    assert isinstance(outcome.ledger, FeederLedger) and not outcome.ticks_untrained
    voltage = [[tick.metered.bus_voltage_pu[str(bus)] for bus in range(1, 70)] for tick in ticks]
    return outcome.ledger, np.array(voltage)


def main() -> None:
    _, series = example("ouessant", "ouessant_2016.csv")
    columns = ("Cost", "Losses kWh", "Lowest pu", "At bus", "Mean pu at bus 27", "Hours under 0.95")
    heading("The 69-bus feeder, 1 to 14 February", "Open", "Controller", *columns)
    figure, panels = plt.subplots(1, 2, figsize=(8, 2.8), sharey=True)
    served, spared = True, True
    for panel, (label, opened) in zip(panels, _SWITCHES.items(), strict=True):
        with tempfile.TemporaryDirectory() as folder:
            write_branches(branches := Path(folder, "branches.csv"), list(opened))
            site = feeder_site(branches, series)
            bare = replace(with_dispatch(site, strategy="load-following"), pv=(), wind=(), battery=())
            sites = {name: with_dispatch(site, strategy=name) for name in list(_STYLES)[1:]}
            runs = {name: fortnight(own, series) for name, own in {"no generation": bare, **sites}.items()}
        for name, (ledger, voltage) in runs.items():
            lowest, (colour, style) = voltage.min(axis=0), _STYLES[name]
            cells = [f"{ledger.cost:,.0f}", f"{ledger.loss_kwh:,.0f}", f"{lowest.min():.4f}"]
            low_h = (voltage.min(axis=1) < 0.95).sum()
            row([label, name, *cells, lowest.argmin() + 1, f"{voltage[:, 26].mean():.4f}", low_h])
            panel.plot(range(1, 70), lowest, style, color=colour, linewidth=1.2, label=name)
            served &= ledger.unserved_kwh < 1e-6 * ledger.load_kwh
            spared &= name not in sites or ledger.loss_kwh < runs["no generation"][0].loss_kwh
        panel.set_title(f"Open: {label}", fontsize=10)
        panel.set_xlabel("bus")
    panels[0].set_ylabel("lowest voltage, pu")
    panels[1].legend(fontsize=8, frameon=False, loc="lower left")
    figure.savefig(ROOT / "docs/methods/plots/feeder-controllers.png", dpi=90, bbox_inches="tight")
    require({"nothing unserved": served, "lower losses than with no generation": spared})


if __name__ == "__main__":
    main()
