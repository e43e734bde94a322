"""What is measured of one genset."""

from dataclasses import dataclass

from firmware_bridge.device import Values
from gateway.secondary.estimation.powers import Readings
from gateway.site.assets import Genset
from gateway.site.wiring import Wiring


@dataclass(frozen=True, slots=True)
class Feedback:
    """What is known of a genset's engine and panel."""

    turning: bool | None = None  # None while no measurement can tell
    auto: bool = True
    fault: bool = False
    own_start: bool = False  # its node runs it, having had no word from the gateway
    restarted: bool = False  # its device has lost our commands, so a standstill is nobody's wish


def engine_values(genset: Genset, wiring: Wiring, readings: Readings) -> Values:
    """What its own device and its switch say of it."""
    values: Values = {}
    for device in dict.fromkeys((genset.device, wiring.switches.get(genset.name))):
        if device and device in readings:
            given = dict(readings[device])
            if wiring.models[device].measures != "genset":
                given["fault"] = given.get("genset_fault", 0.0)  # an inverter's own is not the engine's
            values |= given
    return values


def feedback(
    genset: Genset, values: Values, kw: float | None, *, would_show: bool, metered: bool
) -> Feedback:
    """Whether it turns, and who has control of it.

    `kw` is its power, from a meter or else from the balance. `would_show` says that this power is fresh
    and sound, and that a running genset would have had something to do.
    """
    gives = kw is not None and kw > max(0.03 * genset.rated_kw, 0.25 * genset.min_kw)
    turning: bool | None = None
    if "running" in values:
        turning = bool(values["running"]) or (gives and metered)
    elif gives or (kw is not None and would_show):
        turning = gives
    flags = (bool(values.get(name)) for name in ("fault", "own_start", "restarted"))
    return Feedback(turning, bool(values.get("auto", 1)), *flags)
