"""The node beside a grid-forming battery inverter.

The inverter has a fast, fixed droop of its own, and takes every step of the load. The node then moves
its no-load frequency and voltage until it works where the SoC-weighted law says.
"""

from firmware_bridge.node.role import Role, lasted_s, ramped
from firmware_bridge.portable.droop import MOST_V_OFFSET, Droop, clamp, towards

_SETTLES_S, _VOLTAGE_SETTLES_S, _SOC_SETTLES_S = 0.4, 1.0, 3.0
# Shares of nominal. The lowest bias sheds even the highest-priority load, but trips no inverter.
_LOWEST_BIAS, _HIGHEST_BIAS, _MOST_V_BIAS = -0.064, 0.044, 0.08
# An empty bank with no load slowly raises the frequency until PV inverters run, but no load reconnects.
_IDLE, _IDLES_UNDER, _CREEP_HZ = 0.01, 0.033, 0.02
_SLOPE_OVER = 0.001
_RESET_PULSE_S, _FIRST_RETRY_S, _LONGEST_RETRY_S, _HOLDS_S = 1.0, 30.0, 900.0, 120.0
_CLEAR_POWER, _SPAN_ERROR = 0.15, 0.1  # shares of the rating, and of the bias
_REVERSED_AFTER_S, _CORRECTED_AFTER_S = 0.5, 60.0


class Battery(Role):
    """The battery role: it biases the inverter's frequency and voltage, and resets it after a trip."""

    IDENTITY = 0x6D11
    COMMANDS = ("on", "setpoint_kw", "frequency_offset_hz", "voltage_offset_v", "setpoint_kvar")
    NEEDS = ("power_kw", "soc_pct", "voltage_v")

    def __init__(self, settings: dict[str, float]) -> None:
        super().__init__(settings)
        self._droop = Droop(settings)
        self._charge_kw, self._discharge_kw = settings["charge_kw"], settings["discharge_kw"]
        self._ramp_kw_per_s = settings["ramp_kw_per_s"]
        self._hz_per_kw, self._v_per_kvar = settings["inverter_hz_per_kw"], settings["inverter_v_per_kvar"]
        self._setpoint_kw = self._setpoint_kvar = self._offset_v = self._bias_hz = self._bias_v = 0.0
        self._soc_pct: float | None = None
        self._stopped_s = self._ran_s = self._pulse_s = 0.0
        self._retry_s, self._was_asked = _FIRST_RETRY_S, False
        self._reversed, self._wrong_sign_s = False, 0.0

    def step(self, measured: dict[str, float], commands: dict[str, float], step_s: float) -> dict[str, float]:
        """Return the frequency bias in Hz, the voltage bias in V and the state of the reset relay."""
        running = bool(measured.get("running", not self.bus_is_dead(measured)))
        # An inverter that carries power is running, even if its contact is broken.
        running = measured["running"] = running or abs(measured.get("power_kw", 0)) > 0.1 * self._discharge_kw
        measured["charge_limit_kw"] = self._charge_kw * running
        measured["discharge_limit_kw"] = self._discharge_kw * running
        self._follow_soc(measured, step_s)
        self._follow_commands(commands, step_s)
        self._check_polarity(measured, step_s)
        if running and measured["frequency_hz"] and "power_kw" in measured:
            self._move_frequency(measured["frequency_hz"], measured["power_kw"], step_s)
        else:
            self._bias_hz -= self._bias_hz * min(1.0, step_s / _SETTLES_S)
        # With no sensor, the bias is what the inverter's own droop needs for the set-point.
        self._move_voltage(measured.get("reactive_kvar", self._setpoint_kvar), step_s)
        reset = self._resets(commands.get("on"), step_s, running=running)
        return {"frequency_bias_hz": self._bias_hz, "voltage_bias_v": self._bias_v, "reset": reset}

    def _check_polarity(self, measured: dict[str, float], step_s: float) -> None:
        """Detect a reversed CT, which would saturate the bias. The inverter's droop gives the true sign."""
        hz, kw = measured["frequency_hz"], measured.get("power_kw", 0.0)
        expected_kw = (self.nominal_hz + self._bias_hz - hz) / self._hz_per_kw
        tolerance_kw = _SPAN_ERROR * abs(self._bias_hz) / self._hz_per_kw
        least_kw = _CLEAR_POWER * max(self._charge_kw, self._discharge_kw)
        clear = hz and min(abs(kw), abs(expected_kw) - tolerance_kw) > least_kw
        self._wrong_sign_s = lasted_s(
            self._wrong_sign_s, clear and (kw * expected_kw < 0) != self._reversed, step_s
        )
        if self._wrong_sign_s >= (_CORRECTED_AFTER_S if self._reversed else _REVERSED_AFTER_S):
            self._reversed, self._wrong_sign_s = not self._reversed, 0.0
        measured["power_reversed"] = self._reversed
        if self._reversed:
            measured.pop("power_kw", None)

    def _follow_soc(self, measured: dict[str, float], step_s: float) -> None:
        if "soc_pct" not in measured:
            self._soc_pct = None
            return
        now_pct = clamp(measured["soc_pct"], 0.0, 100.0)
        before_pct = now_pct if self._soc_pct is None else self._soc_pct
        measured["soc_pct"] = self._soc_pct = before_pct + (now_pct - before_pct) * min(
            1, step_s / _SOC_SETTLES_S
        )

    def _follow_commands(self, commands: dict[str, float], step_s: float) -> None:
        """Ramp to the commands. An expired one counts as 0, so the node returns to its own droop."""
        kw = clamp(commands.get("setpoint_kw", 0.0), -self._charge_kw, self._discharge_kw)
        self._setpoint_kw = towards(self._setpoint_kw, kw, self._ramp_kw_per_s * step_s)
        most_kvar = max(self._charge_kw, self._discharge_kw)
        kvar = clamp(commands.get("setpoint_kvar", 0.0), -most_kvar, most_kvar)
        self._setpoint_kvar = towards(self._setpoint_kvar, kvar, self._ramp_kw_per_s * step_s)
        self.follow_offset(commands, step_s)
        asked_v = commands.get("voltage_offset_v", 0.0)
        self._offset_v = ramped(self._offset_v, asked_v, MOST_V_OFFSET * self.nominal_v, step_s)

    def _wanted_kw(self, hz: float) -> float:
        return self._droop.power_kw(hz, self._soc_pct, self._setpoint_kw, self.offset_hz)

    def _move_frequency(self, hz: float, kw: float, step_s: float) -> None:
        span_hz = _SLOPE_OVER * self.nominal_hz
        kw_per_hz = (self._wanted_kw(hz - span_hz) - self._wanted_kw(hz + span_hz)) / (2 * span_hz)
        # A Newton step, so that the loop is equally damped for a full bank's stiff droop and an empty one's.
        move_hz = self._hz_per_kw * (self._wanted_kw(hz) - kw) / (1 + self._hz_per_kw * kw_per_hz)
        if hz < (1 - _IDLES_UNDER) * self.nominal_hz and abs(kw) < _IDLE * self._discharge_kw:
            move_hz += _CREEP_HZ
        self._bias_hz = clamp(
            self._bias_hz + move_hz * min(0.5, step_s / _SETTLES_S),
            _LOWEST_BIAS * self.nominal_hz,
            _HIGHEST_BIAS * self.nominal_hz,
        )

    def _move_voltage(self, kvar: float, step_s: float) -> None:
        drop_v = self._droop.drop_v(kvar - self._setpoint_kvar, self._soc_pct)
        wanted_v = self._offset_v + self._v_per_kvar * kvar - drop_v
        most_v = _MOST_V_BIAS * self.nominal_v
        self._bias_v += (clamp(wanted_v, -most_v, most_v) - self._bias_v) * min(
            0.5, step_s / _VOLTAGE_SETTLES_S
        )

    def _resets(self, asked: "float | None", step_s: float, *, running: bool) -> bool:
        """Whether to pulse the reset relay: at once on command, else with back-off. It never stops one."""
        self._ran_s = lasted_s(self._ran_s, running, step_s)
        self._stopped_s = lasted_s(self._stopped_s, not running and asked != 0, step_s)
        if self._ran_s >= _HOLDS_S:
            self._retry_s = _FIRST_RETRY_S
        if not running and ((asked and not self._was_asked) or self._stopped_s >= self._retry_s):
            self._pulse_s, self._stopped_s = _RESET_PULSE_S, 0.0
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
        self._was_asked = bool(asked)
        self._pulse_s = max(0.0, self._pulse_s - step_s)
        return self._pulse_s > 0
