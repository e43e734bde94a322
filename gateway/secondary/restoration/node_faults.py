"""Faults in a node's wiring: those that it reports, and those that only the other nodes reveal."""

from firmware_bridge.device import Values
from firmware_bridge.portable.synchronism import is_dead
from gateway.secondary.estimation.ac_bus import Bus
from gateway.secondary.estimation.powers import Readings
from gateway.site.wiring import Wiring, is_node

_LASTS_S = 10  # the nodes are read one after another, and a contact lags its sensors
_REPORTED = {
    "power_reversed": "reads its inverter's power with the wrong sign, so it no longer steers it, nor keeps "
    "its SoC limits. Turn the CT round",
    "input_missing": "has a 4-20 mA input with no current. Check its transducers and their wires",
    "signals_clash": "has a contact or wave that its other sensors contradict. Check the breaker's contact, "
    "the dead-bus relay and the sensors' fuses",
}
_BLIND = "sees no frequency or no voltage, though the bus is live. Check its sensors and their fuse"


class NodeFaults:
    """Finds the wiring and sensor faults of nodes that last long enough to raise an alarm."""

    def __init__(self, wiring: Wiring, nominal_v: float, lag_s: float) -> None:
        self._nodes = [name for name, model in wiring.models.items() if is_node(model)]
        self._nominal_v, self._lasts_s = nominal_v, _LASTS_S + lag_s
        self._since_s: dict[str, float] = {}

    def conditions(self, readings: Readings, bus: Bus | None, now_s: float) -> dict[str, str]:
        """Return the alarm conditions of the nodes whose faults have lasted."""
        live = bus is not None and bus.live
        faults = {
            name: fault
            for name in self._nodes
            if name in readings and (fault := self._fault(readings[name], live=live))
        }
        self._since_s = {name: self._since_s.get(name, now_s) for name in faults}
        return {
            f"sensor:{name}": f'Node "{name}" {fault}.'
            for name, fault in faults.items()
            if now_s - self._since_s[name] >= self._lasts_s
        }

    def _fault(self, values: Values, *, live: bool) -> str | None:
        no_volts = "voltage_v" in values and is_dead(0, values["voltage_v"], self._nominal_v)
        if live and (values.get("frequency_hz") == 0 or no_volts):
            return _BLIND
        return next((words for flag, words in _REPORTED.items() if values.get(flag)), None)
