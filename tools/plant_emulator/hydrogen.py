"""An emulated electrolyser, tank and fuel cell."""

from gateway.secondary.plant import TankReading
from gateway.site.hydrogen import Hydrogen, HydrogenMode, mode_at
from plant_emulator.bus import Flow
from plant_emulator.ledger import Ledger

_OFF_SHARE = 1e-5  # of the rating: a command this small is a solver's rounding


class Tank:
    def __init__(self, spec: Hydrogen) -> None:
        self.spec = spec
        self.energy_kwh = spec.capacity_kwh * spec.start_soc_pct / 100
        self.mode: HydrogenMode = "off"

    @property
    def soc_pct(self) -> float:
        return 100 * self.energy_kwh / self.spec.capacity_kwh

    def reading(self, limit_kw: float) -> TankReading:
        spec = self.spec
        return TankReading(
            self.soc_pct,
            self.mode,
            limit_kw > 0 and limit_kw >= spec.electrolyser_min_kw,
            limit_kw > 0 and limit_kw >= spec.fuel_cell_min_kw,
            limit_kw if limit_kw < spec.size else None,
        )

    def _kept_kwh(self, hours: float) -> float:
        return self.energy_kwh * max(0.0, 1 - self.spec.self_discharge_pct_per_day / 100 * hours / 24)

    def flow(self, asked_kw: float, hours: float, limit_kw: float) -> Flow | None:
        """None if the machine that is asked for cannot hold its minimum through the tick."""
        spec, level = self.spec, self._kept_kwh(hours) / self.spec.capacity_kwh
        if asked_kw > 0:
            spare_kwh = (level - spec.soc_min_pct / 100) * spec.capacity_kwh * spec.fuel_cell_efficiency
            least_kw, most_kw = spec.fuel_cell_min_kw, min(spec.fuel_cell_kw, limit_kw, spare_kwh / hours)
        else:
            room_kwh = (spec.soc_max_pct / 100 - level) * spec.capacity_kwh / spec.electrolyser_efficiency
            least_kw, most_kw = (
                spec.electrolyser_min_kw,
                min(spec.electrolyser_kw, limit_kw, room_kwh / hours),
            )
        if abs(asked_kw) <= _OFF_SHARE * most_kw or most_kw <= 0 or most_kw < least_kw * (1 - 2e-4):
            return None
        least_kw = min(least_kw, most_kw)
        return Flow(asked_kw, least_kw, most_kw) if asked_kw > 0 else Flow(asked_kw, -most_kw, -least_kw)

    def run(self, kw: float, hours: float, ledger: Ledger) -> None:
        spec, before_kwh = self.spec, self.energy_kwh
        mode = mode_at(kw)
        if mode != self.mode and kw > 0:
            ledger.fuel_cell_starts += 1
            ledger.cost += spec.fuel_cell_start_cost
        elif mode != self.mode and kw < 0:
            ledger.electrolyser_starts += 1
            ledger.cost += spec.electrolyser_start_cost
        drawn_kw = kw / spec.fuel_cell_efficiency if kw > 0 else kw * spec.electrolyser_efficiency
        self.mode, self.energy_kwh = mode, self._kept_kwh(hours) - hours * drawn_kw
        ledger.cost += hours * max(kw, 0.0) * spec.wear_cost_per_kwh
        ledger.hydrogen_change_kwh += self.energy_kwh - before_kwh
