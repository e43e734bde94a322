"""The node beside a load's contactor. Its relay is energised to shed, so a failed node sheds nothing."""

from firmware_bridge.node.role import Role, lasted_s

_SHEDS_AFTER_S, _DEAD_AFTER_S = 0.15, 1.0
_FIRST_REST_S, _HOLDS_S = 60.0, 600.0
# the first is shorter than the gap between two loads' pick-ups
_PICK_UP_FAILS_WITHIN_S, _FIRST_LOCKOUT_S, _LONGEST_LOCKOUT_S = 4.0, 300.0, 7200.0
_GATEWAY_PICKS_UP_S = 1.0
_CLOSES_BLIND_S = 20.0


class Load(Role):
    """The load role: under-frequency and commanded shedding, with staggered reconnection."""

    IDENTITY = 0x6D31

    def __init__(self, settings: dict[str, float]) -> None:
        super().__init__(settings)
        self._shed_hz, self._return_hz = settings["shed_hz"], settings["return_hz"]
        self._pick_up_s, self._longest_rest_s = settings["pick_up_s"], settings["longest_rest_s"]
        self._flow_kw, self._closes_blind = settings["flow_kw"], settings["closes_blind"]
        self._low_s = self._dead_s = self._healthy_s = self._closed_s = 0.0
        self._open = self._tripped = self._told_to_shed = self._picked_up = self._blind = False
        self._rest_s = self._waits_s = 0.0

    def step(self, measured: dict[str, float], commands: dict[str, float], step_s: float) -> dict[str, float]:
        """Return the state of the shed relay: true while the load is disconnected."""
        hz, dead = measured["frequency_hz"], self.bus_is_dead(measured)
        # With no voltage sensor, a broken frequency wire must not pass for a blackout.
        dead = dead and "voltage_v" in measured
        # Nor must a blown fuse that feeds both sensors: if power flows, the bus is live.
        dead = dead and abs(measured.get("power_kw", 0.0)) <= self._flow_kw
        self._blind = self._blind and self.bus_is_dead(measured)
        self._low_s = lasted_s(self._low_s, 0 < hz < self._shed_hz, step_s)
        self._dead_s = lasted_s(self._dead_s, dead, step_s)
        self._healthy_s = lasted_s(self._healthy_s, not dead and not 0 < hz < self._return_hz, step_s)
        self._closed_s = lasted_s(self._closed_s, not self._open and not self._blind, step_s)
        if commands.get("on"):
            self._open, self._tripped, self._told_to_shed = True, False, True
        elif self._told_to_shed:
            # The gateway picks loads up in turn. Leases end together, so then each node waits its own turn.
            self._told_to_shed, self._healthy_s = False, 0.0
            self._waits_s = _GATEWAY_PICKS_UP_S if "on" in commands else self._pick_up_s
        elif self._open:
            # The bus may only seem dead, so the highest-priority load closes its contactor and waits.
            self._blind = bool(self._closes_blind) and self._dead_s >= self._waits_s + _CLOSES_BLIND_S
            self._open, self._picked_up = self._healthy_s < self._waits_s and not self._blind, True
            self._tripped = self._tripped and self._open
        elif self._low_s >= _SHEDS_AFTER_S or (self._dead_s >= _DEAD_AFTER_S and not self._blind):
            self._trip(dead=dead)
        elif self._closed_s >= _HOLDS_S:
            self._rest_s = 0.0
        measured["closed"], measured["tripped"] = not self._open, self._tripped
        return {"shed": self._open}

    def _trip(self, *, dead: bool) -> None:
        """Open the contactor. A repeat doubles the wait, unless something else caused the blackout."""
        rest_s = 0.0
        if not dead:
            rest_s = self._rest_s = min(max(2 * self._rest_s, _FIRST_REST_S), self._longest_rest_s)
        elif self._picked_up and self._closed_s < _PICK_UP_FAILS_WITHIN_S:
            rest_s = self._rest_s = min(max(2 * self._rest_s, _FIRST_LOCKOUT_S), _LONGEST_LOCKOUT_S)
        self._waits_s = self._pick_up_s + rest_s
        self._open, self._tripped = True, not dead
