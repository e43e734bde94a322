"""The node beside the grid breaker. It is not a protection device: a certified relay trips the breaker."""

from firmware_bridge.node.role import Role, lasted_s
from firmware_bridge.portable.synchronism import SyncCheck, phase_follows

_MATCHED_FOR_S, _DEAD_FOR_S = 1.0, 3.0
_PULSE_S, _BETWEEN_PULSES_S = 0.3, 10.0
_OVERRULED_AFTER_S, _APART_DEG = 1.0, 30.0
_EXHAUSTED_FOR_S, _UNCOMMANDED_FOR_S, _STANDS_DOWN_S = 10.0, 180.0, 10.0
_FIRST_REST_S, _LONGEST_REST_S = 600.0, 21600.0


class Breaker(Role):
    """The breaker role: it checks synchronism and pulses the open and close coils."""

    IDENTITY = 0x6D41
    NEEDS = ("power_kw", "voltage_v", "grid_voltage_v")

    def __init__(self, settings: dict[str, float]) -> None:
        super().__init__(settings)
        self._check, self._reconnect_s = SyncCheck(settings), settings["reconnect_s"]
        self._position, self._transfer = _Position(settings), _Transfer()
        self._healthy_s = self._matched_s = self._dead_s = 0.0
        self._phase_deg: float | None = None
        self._must_open, self._was_permitted = False, True
        self._pulsed, self._pulsed_s = "", _BETWEEN_PULSES_S

    def step(self, measured: dict[str, float], commands: dict[str, float], step_s: float) -> dict[str, float]:
        """Return the coil pulse, if any, and `stand_down`, which stops the site's sources."""
        grid_hz, grid_v = measured["grid_frequency_hz"], measured.get("grid_voltage_v", 0.0)
        # One fuse may feed both sensors, so a voltage relay on a fuse of its own must agree.
        seems_dead, relay_says_dead = self.bus_is_dead(measured), bool(measured.get("bus_dead"))
        self._dead_s = lasted_s(self._dead_s, seems_dead and relay_says_dead, step_s)
        self._healthy_s = lasted_s(self._healthy_s, self._check.grid_is_healthy(grid_hz, grid_v), step_s)
        self._pulsed_s = lasted_s(self._pulsed_s, True, step_s)
        self._position.update(measured, step_s, dead=self._dead_s > 0)
        measured["signals_clash"] = measured["signals_clash"] or seems_dead != relay_says_dead
        closed, dead = measured["closed"], self._dead_s >= _DEAD_FOR_S
        ready = measured["grid_ready"] = self._healthy_s > self._reconnect_s
        in_step = self._is_in_step(measured, step_s)
        # The gateway can only permit a close. Without a command, the synchronism check alone decides.
        permitted = commands.get("on", 1)
        may_close = bool(not closed and permitted and ready)
        # Only a new command opens it, so that a later manual close is respected.
        self._must_open = bool(closed) and not permitted and (self._must_open or self._was_permitted)
        self._was_permitted = bool(permitted)
        if self._pulsed_s >= _BETWEEN_PULSES_S:
            # On a dead bus it opens too, or a restart would feed the dead grid.
            if self._must_open or (closed and dead and not grid_hz):
                self._pulsed, self._pulsed_s = "open", 0.0
                self._position.clear_override()
            elif may_close and (in_step or dead):
                self._pulsed, self._pulsed_s = "close", 0.0
        # The bus must be seen live, and the coil be ready, or the sources would be stopped in vain.
        hz = measured["frequency_hz"]
        waits = may_close and (hz > 0 or not relay_says_dead) and self._pulsed_s >= _BETWEEN_PULSES_S
        # With no frequency signal it cannot synchronise. The gateway then permits a close only when the
        # sources are exhausted.
        exhausted = waits and (self._check.is_starved(hz) if hz else "on" in commands)
        stand_down = self._transfer.stands_down(
            step_s, exhausted=exhausted, uncommanded=waits and "on" not in commands, closed=bool(closed)
        )
        outputs: dict[str, float] = {self._pulsed: 1} if self._pulsed_s < _PULSE_S else {}
        outputs["stand_down"] = stand_down
        return outputs

    def _is_in_step(self, measured: dict[str, float], step_s: float) -> bool:
        slip_hz = measured["frequency_hz"] - measured["grid_frequency_hz"]
        before_deg, phase_deg = self._phase_deg, measured.get("phase_deg")
        self._phase_deg = phase_deg
        if before_deg is None or phase_deg is None or "voltage_v" not in measured:
            self._matched_s = 0.0
            return False
        matched = self._check.is_matched(slip_hz, measured["voltage_v"] - measured.get("grid_voltage_v", 0.0))
        matched = matched and phase_follows(before_deg, phase_deg, slip_hz, step_s)
        self._matched_s = lasted_s(self._matched_s, matched, step_s)
        return self._matched_s >= _MATCHED_FOR_S and self._check.is_time_to_close(slip_hz, phase_deg)


class _Position:
    """The breaker's position. Its auxiliary contact is trusted until power and phase contradict it."""

    def __init__(self, settings: dict[str, float]) -> None:
        self._flow_kw, self._alike_deg = settings["flow_kw"], settings["sync_deg"]
        self._joined_s = self._parted_s = 0.0
        self._closed = False

    def clear_override(self) -> None:
        self._joined_s = 0.0

    def update(self, measured: dict[str, float], step_s: float, *, dead: bool) -> None:
        contact, grid_hz = measured.get("closed"), measured["grid_frequency_hz"]
        flows = abs(measured.get("power_kw", 0.0)) > self._flow_kw
        alike = abs(measured.get("phase_deg", 180.0)) <= self._alike_deg
        apart = abs(measured.get("phase_deg", 0.0)) > _APART_DEG or (
            dead if grid_hz else measured["frequency_hz"] > 0
        )
        # An override is latched until it is contradicted, because power and phase both pass through zero.
        joined = not contact and alike and (flows or self._joined_s >= _OVERRULED_AFTER_S)
        parted = contact and not flows and (apart or self._parted_s >= _OVERRULED_AFTER_S)
        self._joined_s = lasted_s(self._joined_s, joined, step_s)
        self._parted_s = lasted_s(self._parted_s, parted, step_s)
        if contact:
            self._closed = self._parted_s < _OVERRULED_AFTER_S
        else:
            self._closed = bool(joined) and (self._closed or self._joined_s >= _OVERRULED_AFTER_S)
        measured["signals_clash"] = self._closed != bool(contact) or bool(contact and apart)
        measured["closed"] = self._closed
        measured["grid_present"] = self._closed and (grid_hz > 0 or flows)


class _Transfer:
    """Break-before-make transfer: sources that cannot match the grid are stopped, so that the bus is dead."""

    def __init__(self) -> None:
        self._exhausted_s = self._uncommanded_s = self._rest_s = 0.0
        self._since_s = _STANDS_DOWN_S

    def stands_down(self, step_s: float, *, exhausted: bool, uncommanded: bool, closed: bool) -> bool:
        self._exhausted_s = lasted_s(self._exhausted_s, exhausted, step_s)
        self._uncommanded_s = lasted_s(self._uncommanded_s, uncommanded, step_s)
        self._since_s = lasted_s(self._since_s, True, step_s)
        due = self._exhausted_s >= _EXHAUSTED_FOR_S or self._uncommanded_s >= _UNCOMMANDED_FOR_S
        if closed:
            self._since_s, self._rest_s = _STANDS_DOWN_S, 0.0
        elif due and self._since_s >= self._rest_s:
            # A failed attempt costs a blackout, so each one waits longer.
            self._since_s, self._rest_s = 0.0, min(max(2 * self._rest_s, _FIRST_REST_S), _LONGEST_REST_S)
        return self._since_s < _STANDS_DOWN_S
