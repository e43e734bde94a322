"""The node beside the breaker to the grid. It is no protection: a certified relay trips the breaker."""

from firmware_bridge.node.role import Role, lasted_s
from firmware_bridge.portable.synchronism import SyncCheck

_CLOSES_IN_S = 0.2  # from a sample to the contacts meeting
_MATCHED_FOR_S, _DEAD_FOR_S = 1.0, 3.0
_PULSE_S, _BETWEEN_PULSES_S = 0.3, 10.0


class Breaker(Role):
    IDENTITY = 0x6D41

    def __init__(self, settings: dict[str, float]) -> None:
        super().__init__(settings)
        self._check, self._reconnect_s = SyncCheck(settings), settings["reconnect_s"]
        self._healthy_s = self._matched_s = self._dead_s = 0.0
        self._must_open, self._was_permitted = False, True
        self._pulsed, self._pulsed_s = "", _BETWEEN_PULSES_S

    def step(self, seen: dict[str, float], commands: dict[str, float], step_s: float) -> dict[str, float]:
        grid_hz, grid_v = seen["grid_frequency_hz"], seen.get("grid_voltage_v", 0.0)
        slip_hz, closed = seen["frequency_hz"] - grid_hz, seen["closed"]
        measured = "voltage_v" in seen  # without it, neither a match nor a dead bus is proven
        matched = measured and self._check.is_matched(slip_hz, seen["voltage_v"] - grid_v)
        self._healthy_s = lasted_s(self._healthy_s, self._check.grid_is_healthy(grid_hz, grid_v), step_s)
        self._matched_s = lasted_s(self._matched_s, matched, step_s)
        self._dead_s = lasted_s(self._dead_s, measured and self.bus_is_dead(seen), step_s)
        self._pulsed_s = lasted_s(self._pulsed_s, True, step_s)
        ready = seen["grid_ready"] = self._healthy_s > self._reconnect_s
        seen["grid_present"] = bool(closed and grid_hz)
        in_step = self._matched_s >= _MATCHED_FOR_S and self._check.is_in_phase(
            slip_hz, seen.get("phase_deg", 180.0), _CLOSES_IN_S
        )
        # The gateway can only permit a close. With no word from it, the check alone decides.
        permitted = commands.get("on", 1)
        # Only a fresh command opens it: whoever closed it by hand since had a reason.
        self._must_open = bool(closed) and not permitted and (self._must_open or self._was_permitted)
        self._was_permitted = bool(permitted)
        if self._pulsed_s >= _BETWEEN_PULSES_S:
            # On a dead bus it opens too, or a restart would feed the dead grid.
            if self._must_open or (closed and self._dead_s >= _DEAD_FOR_S and not grid_hz):
                self._pulsed, self._pulsed_s = "open", 0.0
            elif not closed and permitted and ready and (in_step or self._dead_s >= _DEAD_FOR_S):
                self._pulsed, self._pulsed_s = "close", 0.0
        return {self._pulsed: 1} if self._pulsed_s < _PULSE_S else {}
