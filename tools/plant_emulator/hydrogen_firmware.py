"""An emulated hydrogen plant's own controller, and what its instruments show."""

import math
from collections.abc import Collection, Mapping

from firmware_bridge.device import Values
from gateway.site.hydrogen import Hydrogen, HydrogenMode, mode_at
from gateway.site.own_wiring import OwnWiring
from plant_emulator.wire.twin import Twin

_FULL_BAR = 30.0  # where the site file gives none
# Abel and Noble's gas at 15 °C: its covolume in m³/kg, and its R·T in bar·m³/kg.
_COVOLUME, _GAS_RT = 7.69e-3, 11.88


class HydrogenController:
    """Left to itself, it runs neither machine."""

    def __init__(self, store: Hydrogen, wiring: OwnWiring, delay_s: float) -> None:
        self._store, self._wiring, self._delay_s = store, wiring, delay_s
        self._asked: HydrogenMode = "off"
        self._asked_s = math.inf
        self._started = False
        self._faults: Collection[str] = ()

    def advance(self, twins: Mapping[str, Twin], faults: Collection[str], time_s: float) -> float:
        """The power that it asks of its machines."""
        kw, self._faults = self._told_kw(twins), faults
        if mode_at(kw) != self._asked:
            self._asked, self._asked_s, self._started = mode_at(kw), time_s, False
        self._started |= time_s - self._asked_s >= self._delay_s and "no-start" not in faults
        if "shutdown" in faults or "hand-stop" in faults:
            self._started = False
        elif "hand-start" in faults:
            return -self._store.electrolyser_kw
        return kw if self._started else 0.0

    def _told_kw(self, twins: Mapping[str, Twin]) -> float:
        wiring, store = self._wiring, self._store
        closed = {mode: bool(twins[relay].levers.get("on")) for mode, relay in wiring.switches.items()}
        if wiring.setpoint:
            kw = twins[wiring.setpoint].levers.get("setpoint_kw", 0.0)
            return kw if closed.get(mode_at(kw), True) else 0.0
        if closed.get("fuel-cell"):
            return store.fuel_cell_kw
        return -store.electrolyser_kw if closed.get("electrolyser") else 0.0

    def shown(self, kw: float, soc_pct: float) -> Values:
        full_kg_per_m3 = 1 / (_GAS_RT / (self._store.full_bar or _FULL_BAR) + _COVOLUME)
        kg_per_m3 = full_kg_per_m3 * soc_pct / 100
        return {
            "soc_pct": soc_pct,
            "pressure_bar": _GAS_RT * kg_per_m3 / (1 - _COVOLUME * kg_per_m3),
            "auto": float(not {"hand-stop", "hand-start"} & set(self._faults)),
            "electrolyser_running": float(kw < 0),
            "fuel_cell_running": float(kw > 0),
            "electrolyser_fault": float("shutdown" in self._faults),
            "fuel_cell_fault": float("shutdown" in self._faults),
        }
