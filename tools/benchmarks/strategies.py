"""Every strategy on three plants, over days 1 to 20 of each month from February to December.

The trees learn from January and from the 21st of each month on, and the controllers' defaults were chosen
on those days. Each spell starts with the stores as that strategy's last one left them.
"""

import sys
import time
from dataclasses import dataclass, fields
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from msgspec.structs import replace

from benchmarks.common import FEBRUARY_S, example, heading, net_cost, require, row, run
from gateway.cli.simulation import with_dispatch
from gateway.control.strategies.laws import with_tree
from gateway.control.strategies.lessons import Lesson
from gateway.control.strategies.pupil import Pupil
from gateway.forecast.forecast import Forecast, Timeline
from gateway.runtime.planning import optimise_in_time
from gateway.series.power import site_power
from gateway.series.series import Series
from gateway.site.clock import local_time
from gateway.site.controllers import TREE_KINDS, Controller
from gateway.site.model import Site
from plant_emulator.ledger import Ledger

_PLANTS = {"el-espino": "el_espino_2016.csv", "ouessant": "ouessant_2016.csv", "rye": "rye_2020.csv"}
_TAUGHT_FROM_DAY = 21
_PERFECT_REPLAN_MIN = 720  # a plan that knows the future still holds by then
_COLUMNS = ("Cost", "Litres", "CO2 kg", "Starts", "Stack starts", "Unserved kWh", "Left kWh", "Net cost")


@dataclass(frozen=True)
class Result:
    ledger: Ledger
    net_cost: float


def over_spells(site: Site, series: Series) -> Result:
    zone, total = site.site.timezone, Ledger()
    year = local_time(series.start_s + 86400, zone).year
    banks, tanks = site.battery, site.hydrogen
    for month in range(2, 13):
        start_s = int(datetime(year, month, 1, tzinfo=ZoneInfo(zone)).timestamp())
        ledger = run(
            replace(site, battery=banks, hydrogen=tanks), series, start_s, _TAUGHT_FROM_DAY - 1
        ).ledger
        for field in fields(Ledger):
            if isinstance(value := getattr(ledger, field.name), int | float):
                setattr(total, field.name, (getattr(total, field.name) or 0) + value)
        # Each plant has one bank, and one tank at most.
        banks = tuple(
            replace(b, soc_initial_pct=b.start_soc_pct + ledger.stored_change_kwh / b.kwh(1)) for b in banks
        )
        tanks = tuple(replace(tank, soc_initial_pct=ledger.hydrogen_end_pct) for tank in tanks)
    return Result(total, total.cost - total.left_kwh * site.cheapest_kwh)


def teaching_days(site: Site, series: Series) -> Forecast:
    line = Timeline(series.start_s, series.step_s, len(series))
    dates = [local_time(time_s, site.site.timezone) for time_s in line.times_s.tolist()]
    taught = np.array([date.month == 1 or date.day >= _TAUGHT_FROM_DAY for date in dates])
    power = site_power(site, series)
    return Forecast.known(line, {name: np.where(taught, kw, np.nan) for name, kw in power.kw.items()})


def contenders(site: Site, series: Series) -> dict[str, Site]:
    sites = {name: with_dispatch(site, strategy=name) for name in ("load-following", "cycle-charging")}
    sites |= {name: with_dispatch(site, strategy=name) for name in ("hysteresis", "fuzzy")}
    history = teaching_days(site, series)
    lessons: dict[int, Lesson] = {}
    for kind in TREE_KINDS:
        own = replace(with_dispatch(site, strategy="tree"), controller=Controller(tree_kind=kind))
        pupil = Pupil(own, optimise_in_time)
        pupil.lessons = lessons
        model, lessons = pupil.learn(history), pupil.lessons
        assert model
        sites["tree" if kind == Controller().tree_kind else f"tree, {kind}"] = with_tree(own, model)
    perfect = with_dispatch(site, strategy="perfect", replan_min=_PERFECT_REPLAN_MIN)
    return sites | {"optimal": site, "perfect": perfect}


def main(plants: list[str]) -> None:
    heading("All strategies", "Plant", "Strategy", *_COLUMNS, "Share of the saving")
    targets = {}
    for plant in plants:
        site, series = example(plant, _PLANTS[plant])
        results = {name: over_spells(own, series) for name, own in contenders(site, series).items()}
        following, optimal = results["load-following"].net_cost, results["optimal"].net_cost
        kept = {name: (following - each.net_cost) / (following - optimal) for name, each in results.items()}
        for name, result in results.items():
            ledger = result.ledger
            figures = [ledger.cost, ledger.fuel_l, ledger.co2_kg, ledger.starts]
            figures += [ledger.electrolyser_starts + ledger.fuel_cell_starts, ledger.unserved_kwh]
            figures += [result.ledger.left_kwh, result.net_cost]
            row([plant, name, *(f"{round(value):,}" for value in figures), f"{round(100 * kept[name])} %"])
        rivals = (each.net_cost for name, each in results.items() if name not in ("optimal", "perfect"))
        targets[f"optimal is cheapest at {plant}"] = optimal < min(rivals)
        targets[f"perfect is no dearer at {plant}"] = results["perfect"].net_cost <= optimal
        targets[f"nothing unserved at {plant}"] = all(r.ledger.unserved_kwh < 1e-3 for r in results.values())
        if plant == "el-espino":
            targets["tree keeps 70 % of its saving there"] = kept["tree"] >= 0.7
    if "el-espino" in plants:
        site, series = example("el-espino")
        year = run(with_dispatch(site, strategy="tree"), series, FEBRUARY_S)
        print(f"\nA tree that trains itself at el-espino, February to December: {net_cost(year):,.0f}")
    print(f"\n{time.process_time() / 60:.1f} minutes of CPU")
    require(targets)


if __name__ == "__main__":
    main(sys.argv[1:] or list(_PLANTS))
