"""Faults in a node's wiring: those that it reports, and those that only the other nodes reveal."""

from firmware_bridge.device import Values
from firmware_bridge.portable.synchronism import is_dead
from gateway.secondary.alarms.table import Conditions, condition
from gateway.secondary.estimation.ac_bus import Bus
from gateway.secondary.estimation.powers import Readings
from gateway.site.wiring import Wiring, is_node

_LASTS_S = 10  # the nodes are read one after another, and a contact lags its sensors
_REPORTED = ("power_reversed", "input_missing", "signals_clash")  # a node's flags, and the alarm's cases


class NodeFaults:
    """Finds the wiring and sensor faults of nodes that last long enough to raise an alarm."""

    def __init__(self, wiring: Wiring, nominal_v: float, lag_s: float) -> None:
        self._nodes = [name for name, model in wiring.models.items() if is_node(model)]
        self._nominal_v, self._lasts_s = nominal_v, _LASTS_S + lag_s
        self._since_s: dict[str, float] = {}

    def conditions(self, readings: Readings, bus: Bus | None, now_s: float) -> Conditions:
        """Return the alarm conditions of the nodes whose faults have lasted."""
        live = bus is not None and bus.live
        faults = {
            name: fault
            for name in self._nodes
            if name in readings and (fault := self._fault(readings[name], live=live))
        }
        self._since_s = {name: self._since_s.get(name, now_s) for name in faults}
        found: Conditions = {}
        for name, fault in faults.items():
            if now_s - self._since_s[name] >= self._lasts_s:
                found |= condition("sensor", name, case=fault)
        return found

    def _fault(self, values: Values, *, live: bool) -> str | None:
        no_volts = "voltage_v" in values and is_dead(0, values["voltage_v"], self._nominal_v)
        if live and (values.get("frequency_hz") == 0 or no_volts):
            return "blind"
        return next((flag for flag in _REPORTED if values.get(flag)), None)
