"""The generator start/stop service of a Victron GX, as Victron's dbus_generator behaves."""

from dataclasses import dataclass

from firmware_bridge.device import Values
from plant_emulator.wire.modbus_map import Words

_STOPPED, _RUNNING, _TANK_LOW, _ERROR = 0, 1, 5, 10
_REMOTE_DISABLED, _REMOTE_FAULT = 1, 2
_BY_HAND, _BY_SOC = 1, 4


@dataclass
class GeneratorService:
    """It knows only its own relay. Of the engine it hears nothing, unless a controller is `connected`."""

    connected: bool
    # The installer's settings.
    auto_start: bool = True
    start_under_pct: float | None = None  # its own start by SoC
    stop_under_fuel_pct: float | None = None
    # Its state, which a restart clears.
    manual_start: bool = False  # one switch, for a person and for Modbus
    relay: bool = False
    _state: int = _STOPPED
    _error: int = 0
    _reason: int = 0

    def restart(self) -> None:
        """The service ends and begins again."""
        self.manual_start = self.relay = False
        self._state, self._error, self._reason = _STOPPED, 0, 0

    def switch(self, on: bool) -> None:
        """Set the manual start. While the tank is low a start is dropped."""
        self.manual_start = on and self._state != _TANK_LOW

    def advance(self, values: Values) -> None:
        """Evaluate its conditions. A manual start does not need auto-start."""
        if self.connected:
            disabled = 0 if values.get("auto", 1) else _REMOTE_DISABLED
            self._error = _REMOTE_FAULT if values.get("genset_fault") else disabled
        if self._error:
            self._state = _ERROR  # it leaves the start signal as it stands
            return
        dry = self.auto_start and values.get("fuel_pct", 100) < (self.stop_under_fuel_pct or 0)
        own = self.auto_start and values.get("soc_pct", 100) < (self.start_under_pct or 0)
        self.manual_start &= not dry
        self.relay = self.manual_start or (own and not dry)
        self._state = _RUNNING if self.relay else _TANK_LOW if dry else _STOPPED
        self._reason = _BY_HAND if self.manual_start else _BY_SOC if self.relay else 0

    def words(self) -> Words:
        """Its alarm at 3508 is off, as it is by default."""
        return {
            3500: int(self.manual_start),
            3501: self._reason,
            3506: self._state,
            3507: self._error,
            3509: int(self.auto_start),
        }
