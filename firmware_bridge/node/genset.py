"""The node beside a genset: its start relay, and the bias of a governor that is set to droop."""

from firmware_bridge.node.role import Role, lasted_s
from firmware_bridge.portable.droop import SHEDS_FIRST, clamp, towards
from firmware_bridge.portable.fallback import charge_goes_on, lasting_kw, lead_h

_OWN_LOADING = 0.8
_MOST_OWN_BIAS = 0.032  # of nominal, so that losing all its load trips nothing
_HANDOVER_LOADING = 0.7  # of the banks' rating: a load that they can safely take over
# on a dead bus, the inverters get the first chance to restart
_OVERLOADED_S, _DEAD_BUS_S, _UNNEEDED_S = 5.0, 45.0, 60.0
_PROVEN_S, _SPINS_DOWN_S = 120.0, 60.0
_LOCKED_OUT_S = 6 * 3600.0  # nobody may be there to reset it
_UNLOADS_PER_S, _UNLOADED, _UNLOADED_S = 0.05, 0.01, 3.0  # the first two are shares of its rating
_STOP_FAILS_WITHIN_S, _FIRST_STOP_DELAY_S, _LONGEST_STOP_DELAY_S = (
    300.0,
    3600.0,
    86400.0,
)  # the first outlasts a cool-down


class Genset(Role):
    """The genset role: it follows the gateway's commands, and starts and stops by itself without them."""

    IDENTITY = 0x6D21
    COMMANDS = ("on", "setpoint_kw", "frequency_offset_hz")

    def __init__(self, settings: dict[str, float]) -> None:
        super().__init__(settings)
        self._settings = settings
        if settings["capacity_kwh"]:
            self.NEEDS += ("soc_pct",)
        self._relay = self._booted = False
        self._held_s = max(settings["min_stop_s"], _SPINS_DOWN_S)  # since the relay last moved
        self._ran_s = self._failing_s = self._low_s = self._dead_bus_s = self._unneeded_s = 0.0
        self._failures, self._setpoint_kw = 0, 0.0
        self._unloading = self._own_stop = False
        self._unloaded_s = self._stop_delay_s = 0.0
        self._lowest_kw = -2 * settings["droop_hz"] / settings["governor_hz_per_kw"]

    def step(self, measured: dict[str, float], commands: dict[str, float], step_s: float) -> dict[str, float]:
        """Return the state of the start relay and the governor's frequency bias in Hz."""
        settings = self._settings
        working = measured.get("power_kw", 0) > 0.1 * settings["rated_kw"]
        running = measured["running"] = bool(measured.get("running")) or working
        auto = measured["auto"] = measured.get("auto", 1)
        if not self._booted:
            self._booted, self._relay = True, running  # a reset must not stop the engine
        self.follow_offset(commands, step_s)
        self._update_timers(measured, step_s, running=running)
        if "on" in commands:
            self._failures, self._failing_s = 0, 0.0  # the gateway counts its own attempts
        wanted = bool(auto) and bool(commands["on"] if "on" in commands else self._local_command(measured))
        self._unloading = self._unloading and wanted and running and "on" not in commands
        if wanted != self._relay:
            self._relay, self._held_s = wanted, 0.0
        measured["own_start"] = self._relay and "on" not in commands
        warm = self._relay and self._ran_s > settings["warm_up_s"] and not self.bus_is_dead(measured)
        hz_per_kw = settings["governor_hz_per_kw"]
        own_kw = min(_OWN_LOADING * settings["rated_kw"], _MOST_OWN_BIAS * self.nominal_hz / hz_per_kw)
        kw = commands.get("setpoint_kw", own_kw) if warm else 0.0
        kw = clamp(kw, 0.0, settings["rated_kw"])
        kw_per_s = settings["ramp_kw_per_s"]
        if self._unloading:
            kw = self._setpoint_kw if self._unloaded_s else self._lowest_kw
            kw_per_s = _UNLOADS_PER_S * settings["rated_kw"]
        self._setpoint_kw = towards(self._setpoint_kw, kw, kw_per_s * step_s)
        return {"start": self._relay, "frequency_bias_hz": self._setpoint_kw * hz_per_kw + self.offset_hz}

    def _update_timers(self, measured: dict[str, float], step_s: float, *, running: bool) -> None:
        settings, hz = self._settings, measured["frequency_hz"]
        self._held_s = lasted_s(self._held_s, True, step_s)
        self._ran_s = lasted_s(self._ran_s, running, step_s)
        self._failing_s = lasted_s(self._failing_s, self._relay and not running, step_s)
        self._low_s = lasted_s(self._low_s, 0 < hz < self.nominal_hz - 1.7 * settings["droop_hz"], step_s)
        if 0 < hz < (1 - SHEDS_FIRST) * self.nominal_hz:
            self._low_s = _OVERLOADED_S  # a load is being shed, which will hide the overload
        self._dead_bus_s = lasted_s(self._dead_bus_s, self.bus_is_dead(measured), step_s)
        # A frequency this high means that the banks accept no more charge, or that PV carries the load.
        spare = running and hz > self.nominal_hz + 2 * settings["droop_hz"]
        spare = spare or not self._is_needed(measured, running=True)
        banks_kw = max(0.0, self.nominal_hz - hz) * settings["discharge_kw"] / settings["droop_hz"]
        spare = (
            spare and measured.get("power_kw", 0) + banks_kw <= _HANDOVER_LOADING * settings["discharge_kw"]
        )
        spare = spare or bool(measured.get("closed") and hz)
        self._unneeded_s = lasted_s(self._unneeded_s, spare, step_s)
        if self._ran_s >= _PROVEN_S:
            self._failures = 0
        unloaded = measured.get("power_kw", settings["rated_kw"]) <= _UNLOADED * settings["rated_kw"]
        unloaded = unloaded or self._setpoint_kw <= self._lowest_kw
        self._unloaded_s = lasted_s(self._unloaded_s, self._unloading and unloaded, step_s)
        if self._own_stop and self._dead_bus_s:
            self._own_stop = False
            self._stop_delay_s = min(max(2 * self._stop_delay_s, _FIRST_STOP_DELAY_S), _LONGEST_STOP_DELAY_S)
        elif self._own_stop and (self._relay or self._held_s >= _STOP_FAILS_WITHIN_S):
            self._own_stop, self._stop_delay_s = False, 0.0

    def _local_command(self, measured: dict[str, float]) -> bool:
        settings = self._settings
        if self._relay:
            if self._failing_s >= settings["start_timeout_s"]:
                self._failures += 1
                return False
            self._own_stop = self._may_stop(measured)
            return not self._own_stop
        stop_s = 0.0 if self._stop_delay_s and self._dead_bus_s else settings["min_stop_s"]
        rest_s = settings["start_rest_s"] if self._failures else max(stop_s, _SPINS_DOWN_S)
        if self._failures >= settings["start_attempts"]:
            rest_s = _LOCKED_OUT_S
        return self._held_s >= rest_s and self._is_needed(measured, running=False)

    def _may_stop(self, measured: dict[str, float]) -> bool:
        """Whether to stop now. It unloads first, because it cannot see whether any inverter is running."""
        low = self._bank_is_low(measured, running=True) and not measured.get("closed")
        if self._unloading:
            if low or self._low_s or self._dead_bus_s:
                self._unloading, self._held_s = False, 0.0  # it tries again after another minimum run
            return self._unloading and self._unloaded_s >= _UNLOADED_S
        if low or self._unneeded_s < _UNNEEDED_S or self._held_s < self._settings["min_run_s"]:
            return False
        if measured.get("closed"):
            return True
        self._unloading = self._held_s >= self._stop_delay_s
        return False

    def _is_needed(self, measured: dict[str, float], *, running: bool) -> bool:
        settings = self._settings
        if measured.get("closed") and measured["frequency_hz"]:
            return False  # the grid feeds the site
        if (
            self._low_s >= _OVERLOADED_S
            or self._dead_bus_s >= _DEAD_BUS_S
            or self._bank_is_low(measured, running=running)
        ):
            return True
        if not running:
            return False
        if "soc_pct" not in measured:
            return True  # until the frequency says that the banks are full
        capacity_kwh = settings["capacity_kwh"]
        return charge_goes_on(
            (settings["stop_soc_pct"] - measured["soc_pct"]) / 100 * capacity_kwh, capacity_kwh
        )

    def _bank_is_low(self, measured: dict[str, float], *, running: bool) -> bool:
        """Whether the bank is nearly empty. The load is unmeasured, so the worst case is assumed."""
        settings = self._settings
        if "soc_pct" not in measured:
            return False
        spare_kwh = (measured["soc_pct"] - settings["soc_min_pct"]) / 100 * settings["capacity_kwh"]
        load_kw = min(settings["rated_kw"], settings["discharge_kw"])
        hours = lead_h(settings["warm_up_s"], running=running)
        low = lasting_kw(spare_kwh, settings["discharge_efficiency"], load_kw, hours) < load_kw
        return low and measured["soc_pct"] < settings["stop_soc_pct"]
