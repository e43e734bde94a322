"""A site's plant, driven by a series and by the controller's commands."""

import math
from collections.abc import Mapping, Sequence

from gateway.plant import BatteryReading, Commands, GensetReading, Metered, Snapshot
from gateway.series.power import SitePower
from gateway.site.model import GRID, Site
from plant_emulator.bus import Flow, settle
from plant_emulator.detail.bank import bank_for
from plant_emulator.detail.sensors import Sensors
from plant_emulator.detail.sources import Turbine, modelled_power
from plant_emulator.faults import Derating, LoadStep, limits_at, stepped
from plant_emulator.ledger import Ledger, billed_price
from plant_emulator.machines import Engine

_NOISE = 1e-4  # of the load: an imbalance this small trips nothing


class EmulatedPlant:
    """`read` gives what the instruments show. `apply` and the ledger give the truth."""

    def __init__(
        self,
        site: Site,
        power: SitePower,
        faults: tuple[Derating, ...] = (),
        load_steps: tuple[LoadStep, ...] = (),
    ) -> None:
        self._load_steps, self._loads = load_steps, [load.name for load in site.load]
        self._site, self._faults, self._sensors = site, faults, Sensors(site)
        self.power = modelled_power(site, power)
        self._turbines = {t.name: Turbine(t, t.model, power.series) for t in site.wind if t.model}
        self._banks = {bank.name: bank_for(bank) for bank in site.battery}
        self._engines = {genset.name: Engine(genset) for genset in site.genset}
        self._full_charge: frozenset[str] = frozenset()
        self.ledger = Ledger()

    @property
    def battery_v(self) -> dict[str, float]:
        return {name: bank.volts for name, bank in self._banks.items() if bank.volts is not None}

    def natural_kw(self, time_s: int, tick_s: int) -> dict[str, float]:
        """What each load wants and each renewable could give."""
        series = self.power.series
        row, into_row_s = divmod(time_s - series.start_s, series.step_s)
        if into_row_s + tick_s <= series.step_s:
            natural = {name: float(kw[row]) for name, kw in self.power.kw.items()}
        else:
            natural = {name: float(kw[0]) for name, kw in self.power.window(time_s, tick_s, 1).items()}
        natural = stepped(natural, self._loads, self._load_steps, time_s)
        return natural | {name: turbine.mean_kw(time_s, tick_s) for name, turbine in self._turbines.items()}

    def _grid_range_kw(self, limits: dict[str, float]) -> tuple[float, float]:
        grid, limit_kw = self._site.grid, limits.get(GRID, math.inf)
        return (-min(grid.export_kw, limit_kw), min(grid.import_kw, limit_kw)) if grid else (0.0, 0.0)

    def read(self, time_s: int, tick_s: int) -> Snapshot:
        kw, limits = self.natural_kw(time_s, tick_s), limits_at(self._faults, time_s)
        # No meter shows sun that the plant cannot take, so neither does this one.
        sink_kw = sum(kw[load.name] for load in self._site.load) - self._grid_range_kw(limits)[0]
        sink_kw += sum(tie.export_kw for tie in self._site.tie)
        for name, bank in self._banks.items():
            sink_kw -= bank.range_kw(
                tick_s / 3600, limits.get(name, math.inf), to_full=name in self._full_charge
            )[0]
        available_kw = sum(kw[source.name] for source in self._site.renewables)
        curtailed = frozenset(source.name for source in self._site.renewables if available_kw > sink_kw)
        for name in curtailed:
            kw[name] *= sink_kw / available_kw
        return Snapshot(
            {name: true_kw * self._sensors.gain(name, time_s) for name, true_kw in kw.items()},
            {name: self._battery_reading(name, limits.get(name), time_s, tick_s) for name in self._banks},
            {
                name: GensetReading(
                    engine.running,
                    limits.get(name) != 0,
                    engine.fuel_l if engine.spec.tank_l else None,
                    limits.get(name),
                )
                for name, engine in self._engines.items()
            },
            curtailed,
            grid_available=limits.get(GRID) != 0,
        )

    def _battery_reading(
        self, name: str, derated_kw: float | None, time_s: int, tick_s: int
    ) -> BatteryReading:
        bank = self._banks[name]
        charge_kw, discharge_kw = (
            min((kw for kw in (own_kw, derated_kw) if kw is not None), default=None)
            for own_kw in bank.bms_limits_kw(tick_s / 3600)
        )
        return BatteryReading(self._sensors.soc_pct(name, bank.soc_pct, time_s), charge_kw, discharge_kw)

    def apply(
        self,
        commands: Commands,
        time_s: int,
        tick_s: int,
        slack: Sequence[Sequence[str]] = (),
        charge_limits_kw: Mapping[str, float] | None = None,
    ) -> Metered:
        """`slack` orders the groups that take up an imbalance; by default grid, batteries, gensets."""
        site, hours = self._site, tick_s / 3600
        natural, limits = self.natural_kw(time_s, tick_s), limits_at(self._faults, time_s)
        self._full_charge = commands.full_charge
        # A limit on a load or a renewable acts through the same meter that misreads it.
        asked = {
            n: kw / self._sensors.gain(n, time_s) if n in natural else kw for n, kw in commands.kw.items()
        }
        engines = {}
        for name, engine in self._engines.items():
            if name in commands.running and (span := engine.range_kw(hours, limits.get(name, math.inf))):
                engines[name] = Flow(asked.get(name, 0.0), *span)
        banks = {
            name: Flow(
                asked.get(name, 0.0),
                *bank.range_kw(hours, limits.get(name, math.inf), to_full=name in self._full_charge),
            )
            for name, bank in self._banks.items()
        }
        for name, kw_limit in (charge_limits_kw or {}).items():
            banks[name] = Flow(banks[name].kw, max(banks[name].low, -kw_limit), banks[name].high)
        grid = {GRID: Flow(asked.get(GRID, 0.0), *self._grid_range_kw(limits))} if site.grid else {}
        sources = {s.name: Flow(asked.get(s.name, math.inf), 0.0, natural[s.name]) for s in site.renewables}
        loads = {
            load.name: Flow(-asked.get(load.name, math.inf), -natural[load.name], 0.0) for load in site.load
        }
        # What a tie carries is settled between its ends, so neither plant can move it.
        ties = {tie.name: Flow(*[asked.get(tie.name, 0.0)] * 3) for tie in site.tie}
        noise_kw = _NOISE * sum(natural[name] for name in loads) + 1e-9
        order = [*(slack or (list(grid), list(banks), list(engines))), list(sources), list(loads), list(ties)]
        while True:
            flows = grid | banks | engines | sources | loads | ties
            if (
                settle([[flows[name] for name in group if name in flows] for group in order]) <= noise_kw
                or not engines
            ):
                break
            del engines[max(engines, key=lambda name: engines[name].low)]  # trips on over-frequency

        kw = dict.fromkeys(self._engines, 0.0)
        kw |= {name: flow.kw for name, flow in (engines | banks | grid | sources | ties).items()}
        kw |= {name: -flow.kw for name, flow in loads.items()}
        lost = {name: natural[name] - kw[name] for name in natural}
        lost = {name: short if short > 1e-9 * natural[name] else 0.0 for name, short in lost.items()}
        self.ledger.disobeyed_kwh += hours * sum(abs(kw[name] - wish) for name, wish in asked.items())
        self._run_machines(kw, set(engines), tick_s)
        self._book_flows(kw, lost, time_s, tick_s)
        return Metered(
            kw,
            {name: bank.soc_pct for name, bank in self._banks.items()},
            sum(lost[name] for name in loads),
            frozenset(name for name, short in lost.items() if short),
        )

    def _run_machines(self, kw: dict[str, float], running: set[str], tick_s: int) -> None:
        ledger, hours = self.ledger, tick_s / 3600
        for name, engine in self._engines.items():
            started = name in running and not engine.running
            litres = engine.run(kw[name] if name in running else None, tick_s)
            ledger.cost += litres * engine.spec.fuel_price_per_l + started * engine.spec.start_cost
            ledger.fuel_l += litres
            ledger.starts += started
            ledger.run_h += hours * engine.running
        for name, bank in self._banks.items():
            before_kwh = bank.energy_kwh
            bank.run(kw[name], hours)
            ledger.cost += hours * max(kw[name], 0.0) * bank.spec.wear_cost_per_kwh
            ledger.stored_change_kwh += bank.energy_kwh - before_kwh
        self._sensors.drift({name: bank.soc_pct for name, bank in self._banks.items()}, hours)
        ledger.note_spread([bank.soc_pct for bank in self._banks.values()], hours)

    def _book_flows(self, kw: dict[str, float], lost: dict[str, float], time_s: int, tick_s: int) -> None:
        site, ledger, hours = self._site, self.ledger, tick_s / 3600
        for load in site.load:
            ledger.load_kwh += hours * (kw[load.name] + lost[load.name])
            ledger.unserved_kwh += hours * lost[load.name]
            ledger.cost += hours * lost[load.name] * load.unserved_cost_per_kwh
        ledger.curtailed_kwh += hours * sum(lost[source.name] for source in site.renewables)
        if site.grid and kw[GRID]:
            tariff = site.grid.import_price_per_kwh if kw[GRID] > 0 else site.grid.export_price_per_kwh
            ledger.cost += hours * kw[GRID] * billed_price(tariff, site.site.timezone, time_s, tick_s)
            ledger.import_kwh += hours * max(kw[GRID], 0.0)
            ledger.export_kwh += hours * max(-kw[GRID], 0.0)
