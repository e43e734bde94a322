"""The three experiments of Espin-Sarzosa and others (2022), in closed loop on the 9-bus case.

A week on the rules gives the history to which each model of the dryer is fitted. The eighth day is the
trial. An error is that of the plan made ten minutes before, against what the plant then did.
"""

import tempfile
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from unittest import mock

import numpy as np
from msgspec import structs

from benchmarks.common import ROOT, heading, require, row
from benchmarks.feeders import with_network
from gateway import load_site
from gateway.cli.simulation import simulate, with_dispatch
from gateway.common.arrays import Floats
from gateway.forecast.forecast import Timeline
from gateway.forecast.sun import clear_sky_kw_per_kwp
from gateway.network.baselines import time_variant_zip
from gateway.network.identify import History
from gateway.network.process_file import process_text, read_process
from gateway.network.zoning import identify_with_weather
from gateway.secondary.control.planning import optimise_in_time
from gateway.secondary.dispatch.plan import Plan
from gateway.secondary.dispatch.problem import Problem
from gateway.series.power import SitePower, site_power
from gateway.series.series import Series
from gateway.simulation import cycle
from gateway.site.assets import PV_COLUMN
from gateway.site.clock import minute_of_day
from gateway.site.model import Site
from plant_emulator.feeder.dryer import dryer_parts_kw
from plant_emulator.village import synthetic_village

# In December and on this clock the heater goes off at about 07:00, as in the paper.
_ZONE, _START_S = "Etc/GMT+4", int(datetime.fromisoformat("2026-12-07T00:00-04:00").timestamp())
_STEP_S, _DAY, _WEEK = 600, 144, 7 * 144
_PEAK_KW, _METER_NOISE = 25.0, 0.01
_MORNING = slice(7 * 6 - 1, 10 * 6 - 1)  # 07:00 to 10:00, among errors that begin with the second step


@dataclass(frozen=True)
class Day:
    cost: float
    voltages: str
    load_error_pct: Floats
    fuel_error_pct: Floats


def eight_days(site: Site, *, shift_min: int = 540, noise: float = 0.0) -> SitePower:
    """The shift and the noise are those of the last day."""
    times_s = _START_S + _STEP_S * (np.arange(_WEEK + _DAY) + 0.5)
    village = synthetic_village(site, _START_S, 8, seed=1).columns["load_kw"]
    load_kw = np.interp(times_s, _START_S + 3600 * (np.arange(len(village)) + 0.5), village)
    sun = clear_sky_kw_per_kwp(times_s, site.site.latitude, site.site.longitude)
    sun[_WEEK:] *= 1 + noise * np.random.default_rng(2).uniform(-1, 1, _DAY)
    series = Series(_START_S, _STEP_S, {"load_kw": load_kw * _PEAK_KW / load_kw.max(), PV_COLUMN: sun})
    usual = site.load[1].model
    assert usual
    dryers = (usual, structs.replace(usual, shift=((shift_min, usual.shift[0][1]),)))
    before_kw, trial_kw = (dryer_parts_kw(site, dryer, series).sum(axis=0) for dryer in dryers)
    dryer_kw = np.append(before_kw[:_WEEK], trial_kw[_WEEK:])
    return site_power(site, replace(series, columns={**series.columns, "dryer_kw": dryer_kw}))


def history(site: Site) -> History:
    power, ticks, week = eight_days(site), list[cycle.Tick](), Timeline(_START_S, _STEP_S, _WEEK)
    simulate(with_dispatch(site, strategy="load-following"), power, week, ticks.append)
    kw = np.array([tick.metered.kw["dryer"] for tick in ticks])
    return History(
        minute_of_day(week.times_s, _ZONE),
        np.array([tick.metered.bus_voltage_pu["6"] for tick in ticks]),
        kw * np.random.default_rng(1).normal(1, _METER_NOISE, _WEEK),
        {PV_COLUMN: power.series.columns[PV_COLUMN][:_WEEK]},
    )


def trial(site: Site, *, shift_min: int = 540, noise: float = 0.0) -> Day:
    plans: list[Plan] = []
    ticks: list[cycle.Tick] = []

    def planning(problem: Problem) -> Plan:
        plans.append(optimise_in_time(problem))
        return plans[-1]

    power, dryer = eight_days(site, shift_min=shift_min, noise=noise), site.load[1]
    assert dryer.model
    shifted = structs.replace(dryer.model, shift=((shift_min, dryer.model.shift[0][1]),))
    site = structs.replace(site, load=(site.load[0], structs.replace(dryer, model=shifted)))
    with mock.patch.object(cycle, "optimise_in_time", planning):
        outcome = simulate(site, power, Timeline(_START_S + _WEEK * _STEP_S, _STEP_S, _DAY), ticks.append)
    pairs = list(zip(plans[:-1], ticks[1:], strict=True))
    planned_kw, kw = np.array([(plan.kw["dryer"][1], tick.metered.kw["dryer"]) for plan, tick in pairs]).T
    planned_l, litres = np.array(
        [
            (
                sum(g.litres_per_h(plan.kw[g.name][1]) for g in site.genset if plan.running[g.name][1]),
                sum(
                    g.litres_per_h(t.metered.kw[g.name])
                    for g in site.genset
                    if g.name in t.decision.commands.running
                ),
            )
            for plan, t in pairs
        ]
    ).T
    voltages = [pu for tick in ticks for pu in tick.metered.bus_voltage_pu.values()]
    return Day(
        outcome.ledger.cost,
        f"{min(voltages):.4f} to {max(voltages):.4f}",
        100 * np.abs(planned_kw / kw - 1),
        100 * np.abs(planned_l - litres) / litres.mean(),
    )


def fitted_sites(folder: Path) -> dict[str, Site]:
    site = load_site(ROOT / "config/nine-bus.toml")
    # The case has no store, so a short horizon loses next to nothing.
    site = with_dispatch(structs.replace(site, site=structs.replace(site.site, timezone=_ZONE)), horizon_h=2)
    metered, sites = history(site), {}
    for name, process in {
        "time-variant-zip": time_variant_zip(metered, 10),
        "multi-zone": identify_with_weather(read_process(ROOT / "config/nine-bus/dryer.toml"), metered, 10),
    }.items():
        (folder / name).write_text(process_text(process), encoding="utf-8")
        loads = (site.load[0], structs.replace(site.load[1], process=str(folder / name)))
        sites[name] = with_network(structs.replace(site, load=loads), load_model=name)
    constant = with_network(site, load_model="constant-power")
    held = tuple(structs.replace(genset, voltage_control="reactive") for genset in site.genset)
    return {
        "constant-power at 1 pu": structs.replace(constant, genset=held),
        "constant-power": constant,
        **sites,
    }


def main(folder: Path) -> None:
    sites = fitted_sites(folder)
    heading("An ordinary day", "Load model", "Cost", "Saving (%)", "Voltage (pu)", "Dryer's error (%)")
    days: dict[str, Day] = {}
    for name, site in sites.items():
        day = days[name] = trial(site)
        saving_pct = 100 * (1 - day.cost / next(iter(days.values())).cost)
        row([name, f"{day.cost:.2f}", f"{saving_pct:.1f}", day.voltages, f"{day.load_error_pct.mean():.1f}"])
    rivals, early = ("time-variant-zip", "multi-zone"), {}
    heading("The shift an hour early", "Load model", "Dryer's error, 07:00 to 10:00 (%)", "All day (%)")
    for name in rivals:
        errors_pct = trial(sites[name], shift_min=480).load_error_pct
        early[name] = errors_pct[_MORNING].mean()
        row([name, f"{early[name]:.1f}", f"{errors_pct.mean():.1f}"])
    heading(
        "Noise on the sun", "Noise (%)", "Load model", "Dryer's error (%)", "Fuel's error (%)", "Voltage (pu)"
    )
    for noise in (0.0, 0.1, 0.2, 0.3):
        for name in rivals:
            day = trial(sites[name], noise=noise) if noise else days[name]
            errors = (f"{pct.mean():.1f}" for pct in (day.load_error_pct, day.fuel_error_pct))
            row([round(100 * noise), name, *errors, day.voltages])
    require(
        {
            "the multi-zone model saves": days["multi-zone"].cost < days["constant-power at 1 pu"].cost,
            "it follows the early shift better": early["multi-zone"] < early["time-variant-zip"],
        }
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
