"""The plant as it stands this tick: the site file's limits, tightened by what the devices report."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from msgspec.structs import replace

from firmware_bridge.portable.fallback import lasting_kw
from gateway.secondary.control.margins import BankMargins, bank_margins, meter_doubt
from gateway.secondary.control.memory import Memory, Now, measured_state, overdue_h
from gateway.secondary.dispatch.problem import State
from gateway.secondary.plant import Snapshot
from gateway.site.assets import Battery, Genset
from gateway.site.clock import touches_windows
from gateway.site.model import Site


@dataclass(frozen=True)
class Situation:
    site: Site  # with the live limits in place of the file's
    state: State
    snapshot: Snapshot
    memory: Memory
    now: Now
    full_charge: frozenset[str]
    margins: Mapping[str, BankMargins]  # by bank

    @property
    def tick_h(self) -> float:
        return self.now.tick_s / 3600

    @cached_property
    def load_kw(self) -> float:
        return sum(self.snapshot.power_kw[load.name] for load in self.site.load)

    @cached_property
    def renewable_kw(self) -> float:
        return sum(self.snapshot.power_kw[source.name] for source in self.site.renewables)

    @property
    def import_kw(self) -> float:
        return self.site.grid.import_kw if self.site.grid else 0.0

    @property
    def export_kw(self) -> float:
        return self.site.grid.export_kw if self.site.grid else 0.0

    @property
    def noise_kw(self) -> float:
        return 1e-5 * self.load_kw + 1e-9

    @property
    def doubt_kw(self) -> float:
        """How far the meters may be out on the net load."""
        return meter_doubt(self.site.emulator) * (self.load_kw + self.renewable_kw)

    def _kept_kwh(self, bank: Battery) -> float:
        return bank.kwh(self.state.soc_pct[bank.name]) * bank.retention(self.tick_h)

    def discharge_room_kw(self, hours: float = 0.0, keep_pct: float = 0.0) -> list[float]:
        """What each bank can give for this long, and at least this tick, keeping so much above its floor."""
        rooms, hours = [], max(hours, self.tick_h)
        for bank in self.site.battery:
            allowed = self.margins[bank.name]
            spare_kwh = max(0.0, self._kept_kwh(bank) - bank.kwh(bank.soc_min_pct + keep_pct))
            spare_kwh *= allowed.cell_yield
            if allowed.converter:
                rooms.append(min(bank.discharge_kw, allowed.converter.ac_kw(spare_kwh / hours)))
            else:
                rooms.append(lasting_kw(spare_kwh, bank.discharge_efficiency, bank.discharge_kw, hours))
        return rooms

    def _fill_kw(self, bank: Battery, short_pct: float = 0.0) -> float:
        """The power that would fill the bank, or all but so much of it, in this one tick."""
        room_kwh = max(0.0, bank.kwh(bank.soc_max_pct - short_pct) - self._kept_kwh(bank))
        if converter := self.margins[bank.name].converter:
            return -converter.ac_kw(-room_kwh / self.tick_h)
        return room_kwh / bank.charge_efficiency / self.tick_h

    def _sure_fill_kw(self, bank: Battery) -> float:
        return self._fill_kw(bank, self.margins[bank.name].unsure_pct)

    @cached_property
    def charge_room_kw(self) -> list[float]:
        return [min(bank.charge_kw, self._fill_kw(bank)) for bank in self.site.battery]

    @property
    def sink_kw(self) -> float:
        """The most that loads, banks and grid can take."""
        return self.load_kw + sum(self.charge_room_kw) + self.export_kw + self.noise_kw

    def passing_room_kw(self, hours: float) -> float:
        """The part of the banks' room that would not last this long."""
        return max(0.0, sum(self.charge_room_kw) - self.room_kwh / max(self.tick_h, hours))

    @property
    def sink_doubt_kw(self) -> float:
        """How much less than they seem to the loads and banks may take."""
        sure_kw = sum(min(bank.charge_kw, self._sure_fill_kw(bank)) for bank in self.site.battery)
        return meter_doubt(self.site.emulator) * self.load_kw + (sum(self.charge_room_kw) - sure_kw)

    @property
    def room_kwh(self) -> float:
        """The energy, at the terminals, that the banks are sure to have room for."""
        return sum(map(self._sure_fill_kw, self.site.battery)) * self.tick_h

    def most_kw(self, genset: Genset) -> float:
        """Its rating, or less if the tank would not last the tick at that."""
        fuel_l = self.state.gensets[genset.name].fuel_l
        if fuel_l is None or fuel_l >= genset.litres_per_h(genset.rated_kw) * self.tick_h:
            return genset.rated_kw
        spare_l_per_h = fuel_l / self.tick_h - genset.fuel_idle_l_per_h
        return spare_l_per_h / genset.fuel_l_per_kwh if spare_l_per_h > 0 else 0.0

    @cached_property
    def quiet(self) -> frozenset[str]:
        zone, now = self.site.site.timezone, self.now
        return frozenset(
            genset.name
            for genset in self.site.genset
            if genset.quiet_hours and touches_windows(genset.quiet_hours, zone, now.utc_s, now.tick_s, 1)[0]
        )

    def can_run(self, genset: Genset) -> bool:
        state = self.state.gensets[genset.name]
        return (
            state.available
            and (state.running or state.held_min >= genset.min_stop_min)
            and self.most_kw(genset) >= max(genset.min_kw - self.noise_kw, 1e-9)
            and not (genset.quiet_strict and genset.name in self.quiet)
        )

    def owed_min(self, genset: Genset) -> float:
        """How much of its minimum run is ahead, if it runs now."""
        state = self.state.gensets[genset.name]
        return max(0.0, genset.min_run_min - state.held_min) if state.running else genset.min_run_min

    def is_running(self, genset: Genset) -> bool:
        return self.state.gensets[genset.name].running


def assess(site: Site, snapshot: Snapshot, memory: Memory, now: Now) -> Situation:
    memory = memory.updated(site, snapshot, now)
    full_charge = frozenset(overdue_h(site, memory, now))
    state = measured_state(site, snapshot, memory, now)
    margins = {bank.name: bank_margins(bank, site.emulator) for bank in site.battery}
    banks = tuple(
        replace(
            bank,
            charge_kw=_within(bank.charge_kw, snapshot.batteries[bank.name].charge_limit_kw),
            discharge_kw=_within(bank.discharge_kw, snapshot.batteries[bank.name].discharge_limit_kw),
            soc_min_pct=margins[bank.name].floor_pct,
            soc_max_pct=100.0 if bank.name in full_charge else margins[bank.name].ceiling_pct,
        )
        for bank in site.battery
    )
    gensets = tuple(
        replace(genset, rated_kw=_within(genset.rated_kw, snapshot.gensets[genset.name].limit_kw))
        if state.gensets[genset.name].available
        else genset
        for genset in site.genset
    )
    grid = (
        replace(site.grid, import_kw=0.0, export_kw=0.0)
        if site.grid and not snapshot.grid_available
        else site.grid
    )
    stores = tuple(store.derated(snapshot.hydrogen[store.name].limit_kw) for store in site.hydrogen)
    live = replace(site, battery=banks, genset=gensets, hydrogen=stores, grid=grid)
    return Situation(live, state, snapshot, memory, now, full_charge, margins)


def _within(rated_kw: float, live_kw: float | None) -> float:
    return rated_kw if live_kw is None else min(rated_kw, max(0.0, live_kw))
