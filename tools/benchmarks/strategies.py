"""Every strategy on three plants, in one unbroken run from February to the end of the series.

No tree runs on a day that it learnt from: each half of a month has the tree that was taught on January
and on the other halves. Separate runs would charge a plan for what it prepares for the days after each.

The `year` benchmark gives El Espino's costs, so this one gives only its controllers, relative to `optimal`.
"""

import sys
import time
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from msgspec.structs import replace

from benchmarks.common import FEBRUARY_S, STORED_VALUE_PER_KWH, example, heading, net_cost, require, row, run
from gateway.cli.simulation import with_dispatch
from gateway.common.arrays import Ints
from gateway.forecast.forecast import Forecast, Timeline
from gateway.secondary.control.planning import optimise_in_time
from gateway.secondary.control.strategies.loader import with_tree
from gateway.secondary.control.strategies.training_data import TrainingDay
from gateway.secondary.control.strategies.tree_trainer import TreeTrainer
from gateway.series.power import site_power
from gateway.series.series import Series
from gateway.simulation.replay import control_ticks, replay
from gateway.site.clock import local_time
from gateway.site.controllers import TREE_KINDS, Controller
from gateway.site.model import Site
from plant_emulator.ledger import Ledger
from plant_emulator.plant import EmulatedPlant

_PLANTS = {"el-espino": "el_espino_2016.csv", "ouessant": "ouessant_2016.csv", "rye": "rye_2020.csv"}
_JANUARY, _EARLY, _LATE = range(3)
_PERFECT_REPLAN_MIN = 720  # a plan that knows the future still holds by then
_COLUMNS = ("Cost", "Litres", "CO2, kg", "Genset starts", "Stack starts", "Left, kWh", "Net cost", "Share")
_IN_THE_YEAR = ("load-following", "cycle-charging", "optimal", "perfect")


@dataclass(frozen=True)
class Result:
    ledger: Ledger
    net_cost: float


def parts_of(site: Site, series: Series) -> Ints:
    """For each row: whether it is in January, or in the early or the late half of a later month."""
    line = Timeline(series.start_s, series.step_s, len(series))
    dates = [local_time(time_s, site.site.timezone) for time_s in line.times_s.tolist()]
    return np.array([_JANUARY if date.month == 1 else _EARLY if date.day <= 15 else _LATE for date in dates])


def unbroken(early: Site, late: Site, series: Series, parts: Ints) -> Result:
    """One plant, whose controller is changed only where the two sites differ."""
    plant = EmulatedPlant(early, site_power(early, series))
    for is_early, group in groupby(np.flatnonzero(parts), lambda n: early is late or parts[n] == _EARLY):
        site, rows = early if is_early else late, list(group)
        start_s, days = series.start_s + int(rows[0]) * series.step_s, len(rows) * series.step_s / 86400
        for _ in replay(site, plant, plant.power, control_ticks(site, series, start_s, days)):
            pass
    return Result(plant.ledger, plant.ledger.cost - plant.ledger.left_kwh * early.cheapest_kwh)


def trees(site: Site, series: Series, parts: Ints, unseen: int) -> dict[str, Site]:
    line, power = Timeline(series.start_s, series.step_s, len(series)), site_power(site, series)
    history = Forecast.known(line, {n: np.where(parts == unseen, np.nan, kw) for n, kw in power.kw.items()})
    sites, training_days = {}, dict[int, TrainingDay]()
    for kind in TREE_KINDS:
        own = replace(with_dispatch(site, strategy="tree"), controller=Controller(tree_kind=kind))
        trainer = TreeTrainer(own, optimise_in_time)
        trainer.training_days = training_days
        model, training_days = trainer.learn(history), trainer.training_days
        assert model
        sites["tree" if kind == Controller().tree_kind else f"tree, {kind}"] = with_tree(own, model)
    return sites


def contest(site: Site, series: Series) -> dict[str, Result]:
    parts, rules = parts_of(site, series), ("load-following", "cycle-charging", "hysteresis", "fuzzy")
    sites = {name: with_dispatch(site, strategy=name) for name in rules} | trees(site, series, parts, _EARLY)
    sites["optimal"] = site
    sites["perfect"] = with_dispatch(site, strategy="perfect", replan_min=_PERFECT_REPLAN_MIN)
    late = sites | trees(site, series, parts, _LATE)
    return {name: unbroken(early, late[name], series, parts) for name, early in sites.items()}


def share_of_saving(results: dict[str, Result], name: str) -> float:
    """This strategy's saving over load following, as a fraction of the saving of `optimal`."""
    following = results["load-following"].net_cost
    return (following - results[name].net_cost) / (following - results["optimal"].net_cost)


def above(value: float, base: float) -> str:
    return f"{100 * (value / base - 1):.1f} %"


def print_costs(plant: str, results: dict[str, Result]) -> None:
    heading(f"All strategies at {plant}", "Plant", "Strategy", *_COLUMNS)
    for name, result in results.items():
        ledger = result.ledger
        figures = [ledger.cost, ledger.fuel_l, ledger.co2_kg, ledger.starts]
        figures += [ledger.electrolyser_starts + ledger.fuel_cell_starts, ledger.left_kwh, result.net_cost]
        share = f"{round(100 * share_of_saving(results, name))} %"
        row([plant, name, *(f"{round(value):,}" for value in figures), share])


def print_above_optimal(results: dict[str, Result], self_trained_cost: float) -> None:
    """`self_trained_cost` credits stored energy as `net_cost` does."""
    columns = ("Net cost above `optimal`", "Litres above `optimal`", "Genset starts", "Share")
    heading("Controllers at el-espino", "Controller", *columns)
    optimal = results["optimal"]
    for name, own in results.items():
        if name not in _IN_THE_YEAR:
            extra = (above(own.net_cost, optimal.net_cost), above(own.ledger.fuel_l, optimal.ledger.fuel_l))
            row([name, *extra, own.ledger.starts, f"{round(100 * share_of_saving(results, name))} %"])
    optimal_cost = optimal.ledger.cost - STORED_VALUE_PER_KWH * optimal.ledger.stored_change_kwh
    print(f"\nA tree that trains itself costs {above(self_trained_cost, optimal_cost)} more than optimal")


def main(plants: list[str]) -> None:
    targets = {}
    for plant in plants:
        site, series = example(plant, _PLANTS[plant])
        results = contest(site, series)
        optimal = results["optimal"].net_cost
        rivals = (each.net_cost for name, each in results.items() if name not in ("optimal", "perfect"))
        targets[f"optimal is cheapest at {plant}"] = optimal < min(rivals)
        targets[f"perfect is no dearer at {plant}"] = results["perfect"].net_cost <= optimal
        targets[f"nothing unserved at {plant}"] = all(r.ledger.unserved_kwh < 1e-3 for r in results.values())
        if plant == "el-espino":
            targets["tree keeps 70 % of its saving there"] = share_of_saving(results, "tree") >= 0.7
            self_trained = run(with_dispatch(site, strategy="tree"), series, FEBRUARY_S)
            print_above_optimal(results, net_cost(self_trained))
        else:
            print_costs(plant, results)
    print(f"\n{time.process_time() / 60:.1f} minutes of CPU")
    require(targets)


if __name__ == "__main__":
    main(sys.argv[1:] or list(_PLANTS))
