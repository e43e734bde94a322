"""One planning problem: a site, where it stands now, and what is expected."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gateway.common.arrays import Flags, Floats
from gateway.common.caching import cached
from gateway.common.errors import PlanningError
from gateway.forecast.forecast import Forecast, Timeline
from gateway.secondary.plant import TankReading, of_kind
from gateway.site.clock import mean_prices, touches_windows
from gateway.site.emissions import with_co2_priced
from gateway.site.model import Site
from gateway.site.values import DailyPrice


@dataclass(frozen=True)
class GensetState:
    running: bool = False
    held_min: float = math.inf  # how long it has been running, or stopped
    available: bool = True
    fuel_l: float | None = None


@dataclass(frozen=True)
class State:
    """Measured, so it may lie outside every limit."""

    soc_pct: Mapping[str, float]
    assets: Mapping[str, GensetState | TankReading]
    full_charge_overdue_h: float | None = None  # None while no battery is due for one

    @cached
    def gensets(self) -> Mapping[str, GensetState]:
        """The gensets among `assets`."""
        return of_kind(self.assets, GensetState)

    @cached
    def tanks(self) -> Mapping[str, TankReading]:
        """The tanks among `assets`."""
        return of_kind(self.assets, TankReading)

    @classmethod
    def at_rest(cls, site: Site, soc_pct: Mapping[str, float]) -> "State":
        """Each store at its given level, with every machine stopped and rested."""
        gensets = {genset.name: GensetState(fuel_l=genset.start_fuel_l) for genset in site.genset}
        tanks = {store.name: TankReading(soc_pct[store.name]) for store in site.tanks}
        return cls({bank.name: soc_pct[bank.name] for bank in site.battery}, {**gensets, **tanks})

    @classmethod
    def initial(cls, site: Site) -> "State":
        """The state that the site file gives."""
        return cls.at_rest(site, {store.name: store.start_soc_pct for store in site.reservoirs})


@dataclass(frozen=True)
class Problem:
    """A site, its state and a forecast.

    Arrays have a row per asset, in the site file's order, and a column per step.
    The forecast also holds each tie's agreed power, with import positive. A tie that it lacks is idle.
    """

    site: Site
    state: State
    forecast: Forecast
    out_of_time: Callable[[], bool] = field(default=lambda: False)
    tie_kw: float = 0.0  # in a cluster: the most that its ties can bring or take
    rough: bool = False  # one of many trials, so the tanks' machines are committed with little effort
    # On a network: each productive process as [ZIP part, step], where its meter has had a say.
    process_kw: Mapping[str, Floats] = field(default_factory=dict)

    def check_deadline(self) -> None:
        if self.out_of_time():
            raise PlanningError(f"it took longer than deadline_s = {self.site.dispatch.deadline_s:g}")

    def with_co2_priced(self) -> "Problem":
        return replace(self, site=with_co2_priced(self.site)) if self.site.dispatch.co2_price_per_kg else self

    @property
    def timeline(self) -> Timeline:
        return self.forecast.timeline

    def scenarios_kw(self, names: list[str]) -> Floats:
        """[asset, scenario, step]."""
        shape = (len(names), self.forecast.scenarios, self.timeline.steps)
        return np.array([self.forecast.scenarios_kw[name] for name in names]).reshape(shape)

    @cached_property
    def exchange_kw(self) -> Floats:
        """[tie, scenario, step]: what is agreed, with import positive."""
        idle, agreed = np.zeros((self.forecast.scenarios, self.timeline.steps)), self.forecast.scenarios_kw
        return np.array([agreed.get(tie.name, idle) for tie in self.site.tie]).reshape(-1, *idle.shape)

    @cached_property
    def demand_scenarios_kw(self) -> Floats:
        """[row, scenario, step]: all that may go unserved. The rows are the loads, then the ties' exports."""
        loads_kw = self.scenarios_kw([load.name for load in self.site.load])
        return np.concatenate((loads_kw, np.maximum(-self.exchange_kw, 0)))

    @cached_property
    def free_scenarios_kw(self) -> Floats:
        """[row, scenario, step]: all that may be curtailed. The rows are the renewables, then the imports."""
        renewables_kw = self.scenarios_kw([source.name for source in self.site.renewables])
        return np.concatenate((renewables_kw, np.maximum(self.exchange_kw, 0)))

    @cached_property
    def demand_kw(self) -> Floats:
        """The mean of `demand_scenarios_kw`."""
        return self.demand_scenarios_kw.mean(axis=1)

    @cached_property
    def unserved_costs_per_kwh(self) -> list[float]:
        """For each row of `demand_kw`."""
        site = self.site
        return [x.unserved_cost_per_kwh for x in site.load] + [
            site.export_shortfall_per_kwh for _ in site.tie
        ]

    @cached_property
    def free_kw(self) -> Floats:
        """The mean of `free_scenarios_kw`."""
        return self.free_scenarios_kw.mean(axis=1)

    @cached_property
    def load_kw(self) -> Floats:
        """The expected demand of each load."""
        return self.demand_kw[: len(self.site.load)]

    @cached_property
    def renewable_kw(self) -> Floats:
        """The power that each renewable is expected to offer."""
        return self.free_kw[: len(self.site.renewables)]

    @cached_property
    def net_load_kw(self) -> Floats:
        """What stores, gensets and the grid are expected to make up. A surplus is negative."""
        return self.demand_kw.sum(axis=0) - self.free_kw.sum(axis=0)

    @cached_property
    def hard_net_load_kw(self) -> Floats:
        """The net load with every load at the top of its band, and sun and wind at the bottom of theirs."""
        band_kw, site = self.forecast.band_kw, self.site
        parts = [
            *(band_kw(load.name)[1] for load in site.load),
            *(-band_kw(s.name)[0] for s in site.renewables),
            *-self.exchange_kw[:, 0],
        ]
        return sum(parts, np.zeros(self.timeline.steps))

    @cached_property
    def stored_kwh(self) -> Floats:
        return np.array([bank.kwh(self.state.soc_pct[bank.name]) for bank in self.site.battery])

    @cached_property
    def import_price(self) -> Floats:
        return self._prices(self.site.grid.import_price_per_kwh if self.site.grid else ((0, 0.0),))

    @cached_property
    def export_price(self) -> Floats:
        return self._prices(self.site.grid.export_price_per_kwh if self.site.grid else ((0, 0.0),))

    @cached_property
    def convex_prices(self) -> tuple[Floats, Floats]:
        """Import and export prices that a convex model can take.

        Where export pays more than import costs, it would do both at once. There both get the one
        price that is exact for the most that the site can import and the most that it can export.
        """
        site, buy, sell = self.site, self.import_price, self.export_price
        if not site.grid or (sell <= buy).all():
            return buy, sell
        firm_kw = sum(bank.discharge_kw for bank in site.battery) + sum(g.rated_kw for g in site.genset)
        firm_kw += sum(store.discharger.rated_kw for store in site.tanks)
        sink_kw = sum(bank.charge_kw for bank in site.battery) + sum(t.charger.rated_kw for t in site.tanks)
        most_in = np.clip(self.net_load_kw + sink_kw, 0, site.grid.import_kw)
        most_out = np.clip(firm_kw - self.net_load_kw, 0, site.grid.export_kw)
        chord = buy + (sell - buy) * most_out / np.maximum(most_in + most_out, 1e-12)
        return np.where(sell > buy, chord, buy), np.where(sell > buy, chord, sell)

    def _prices(self, price: DailyPrice) -> Floats:
        line = self.timeline
        return mean_prices(price, self.site.site.timezone, line.start_s, line.step_s, line.steps)

    @cached_property
    def genset_states(self) -> list[GensetState]:
        return [self.state.gensets[genset.name] for genset in self.site.genset]

    @cached_property
    def tank_states(self) -> list[TankReading]:
        """A store with no reading is out of service."""
        return [
            self.state.tanks.get(store.name) or TankReading(store.soc_min_pct, "off", False, False)
            for store in self.site.tanks
        ]

    @cached_property
    def quiet(self) -> Flags:
        line, zone = self.timeline, self.site.site.timezone
        rows = [
            touches_windows(genset.quiet_hours, zone, line.start_s, line.step_s, line.steps)
            for genset in self.site.genset
        ]
        return np.array(rows, dtype=bool).reshape(len(rows), line.steps)

    @cached_property
    def barred(self) -> Flags:
        """Where a genset cannot run at any price."""
        barred = np.zeros_like(self.quiet)
        for row, (genset, state) in enumerate(zip(self.site.genset, self.genset_states, strict=True)):
            step_l = genset.litres_per_h(genset.min_kw) * self.timeline.step_h
            if not state.available or (state.fuel_l is not None and state.fuel_l <= step_l):
                barred[row] = True
            if not state.running:
                barred[row, : self.timeline.steps_in(max(0, genset.min_stop_min - state.held_min))] = True
            if genset.quiet_strict:
                barred[row] |= self.quiet[row]
        return barred

    @cached_property
    def obliged(self) -> Flags:
        """Where a genset that runs now has yet to finish its minimum run."""
        obliged = np.zeros_like(self.quiet)
        for row, (genset, state) in enumerate(zip(self.site.genset, self.genset_states, strict=True)):
            if state.running:
                obliged[row, : self.timeline.steps_in(max(0, genset.min_run_min - state.held_min))] = True
        return obliged & ~self.barred

    @cached_property
    def power_scale_kw(self) -> float:
        """A power typical of this problem. Tolerances scale with it, so that size does not matter."""
        flows = (self.demand_kw.sum(axis=0).mean(), self.free_kw.sum(axis=0).mean())
        return float(max(*flows, sum(bank.capacity_kwh for bank in self.site.battery) / 48, 1e-3))


def column(assets: tuple[object, ...], key: str) -> Floats:
    """One key of several assets, shaped to broadcast over steps."""
    return np.array([getattr(asset, key) for asset in assets], dtype=float).reshape(-1, 1)
