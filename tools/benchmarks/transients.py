"""The scenarios of config/scenarios/transient/, a long run without the gateway, and their plots."""

import csv
import json
import math
import random
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from msgspec.structs import replace

from gateway.cli.node_hosts import node_host
from gateway.cli.transient_run import TransientRun
from gateway.series.power import site_power
from gateway.series.series import Series
from gateway.site.loader import load_site
from plant_emulator.scenario import Fault, Scenario

ROOT = Path(__file__).resolve().parents[2]
SITE, SCENARIOS, PLOTS = (
    ROOT / "config/nodes.toml",
    ROOT / "config/scenarios/transient",
    ROOT / "docs/methods/plots",
)
SECONDS = {
    "load-step": 80,
    "planned-island": 110,
    "grid-outage": 135,
    "black-start": 75,
    "gateway-dead": 4 * 3600,
}
STEP_AT_S = 40
COLOURS = (
    "#0072b2",
    "#56b4e9",
    "#d55e00",
    "#555555",
    "#009e73",
    "#e69f00",
    "#cc79a7",
)  # safe for the colour-blind


def act_out(name: str, trace: Path) -> dict[str, Any]:
    words = [
        SITE,
        "--scenario",
        SCENARIOS / f"{name}.toml",
        "--seconds",
        str(SECONDS[name]),
        "--trace",
        trace,
    ]
    command = [sys.executable, "-m", "gateway.cli", "transient", *map(str, words), "--json"]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def plot(name: str, trace: Path) -> None:
    is_long = SECONDS[name] > 3600
    with trace.open() as file:
        rows = [row for n, row in enumerate(csv.DictReader(file)) if not is_long or n % 200 == 0]
    column = {key: np.array([float(row[key]) for row in rows]) for key in rows[0] if key != "mode"}
    time, dark = column["time_s"] / (3600 if is_long else 1), column["frequency_hz"] == 0
    figure, (top, middle, bottom) = plt.subplots(3, figsize=(8, 5.2), sharex=True, height_ratios=(2, 2, 3))
    top.axhspan(49.95, 50.05, color="#009e73", alpha=0.15, linewidth=0)
    top.plot(time, np.where(dark, np.nan, column["frequency_hz"]), color="black", linewidth=1)
    top.set_ylabel("Hz")
    for key in ("east_soc_pct", "west_soc_pct") if is_long else ("voltage_v",):
        middle.plot(
            time, column[key], color=COLOURS[key.startswith("west")] if is_long else "black", linewidth=1
        )
    middle.set_ylabel("SoC, %" if is_long else "V")
    for asset, colour in zip(
        ("east", "west", "diesel", "grid", "clinic", "homes", "mill"), COLOURS, strict=True
    ):
        style = "--" if asset in ("clinic", "homes", "mill") else "-"
        bottom.plot(time, column[f"{asset}_kw"], style, color=colour, linewidth=1, label=asset)
    bottom.set(ylabel="kW", xlabel="hours" if is_long else "seconds")
    bottom.legend(ncols=7, fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.3), frameon=False)
    changes = [n for n in range(1, len(rows)) if rows[n]["mode"] and rows[n]["mode"] != rows[n - 1]["mode"]]
    for count, n in enumerate(changes):
        for axes in (top, middle, bottom):
            axes.axvline(time[n], color="grey", linewidth=0.5)
        place = (time[n], 1.04 + 0.14 * (count % 2))
        top.annotate(rows[n]["mode"], place, xycoords=("data", "axes fraction"), fontsize=8)
    figure.savefig(PLOTS / f"{name}.png", dpi=90, bbox_inches="tight")


def settling_s(seed: int) -> float:
    """The same step on banks of any size, charge and loading."""
    dice, site = random.Random(seed), load_site(SITE)
    banks = []
    for bank in site.battery:
        kw, soc_pct = dice.uniform(5, 40), dice.uniform(25, 94)
        keys = {"charge_kw": kw, "discharge_kw": kw, "capacity_kwh": kw * dice.uniform(2, 8)}
        banks.append(replace(bank, soc_initial_pct=soc_pct, **keys))
    site = replace(site, battery=tuple(banks), site=replace(site.site, mode="control"))
    load_kw = np.full(2, sum(bank.size for bank in banks) * dice.uniform(0.3, 0.75))
    series = Series(1_780_000_000, 3600, {"load_kw": load_kw, "pv_kw_per_kwp": np.zeros(2)})
    step = Fault(kind="load-step", factor=1.3, at_s=STEP_AT_S)
    scenario = Scenario((Fault(kind="derated", target="grid", limit_kw=0), step))
    with TransientRun(
        site, site_power(site, series), series.start_s, scenario, node_host(site, micropython=False)
    ) as drill:
        drill.run(STEP_AT_S + 45)
        settled_s = drill.outcome().settled_s
    return math.inf if settled_s is None else max(0.0, settled_s - STEP_AT_S)


def main() -> None:
    PLOTS.mkdir(exist_ok=True)
    with TemporaryDirectory() as folder:
        for name in sys.argv[1:] or SECONDS:
            trace = Path(folder, "trace.csv")
            outcome = act_out(name, trace)
            plot(name, trace)
            if name == "load-step":
                print(f"Within 0.05 Hz {outcome['settled_s'] - STEP_AT_S:.1f} s after the step.")
                times_s = sorted(map(settling_s, range(20)))
                print(f"On 20 random pairs of banks: median {times_s[10]:.1f} s, worst {times_s[-1]:.1f} s.")
            print(name, {key: value for key, value in outcome.items() if key != "events"}, flush=True)


if __name__ == "__main__":
    main()
