"""A person's acknowledgement of alarms, and what it sets off."""

from gateway.common.errors import InputError
from gateway.secondary.actuation.genset_sequence import LATCHED
from gateway.secondary.alarms.alarm_list import Alarms, Event
from gateway.secondary.control.memory import Now
from gateway.secondary.estimation.clock_monitor import ClockMonitor
from gateway.secondary.supervisor.conditions import latch_key
from gateway.secondary.supervisor.supervisor import Supervisor


def acknowledge(
    key: str | None, alarms: Alarms, supervisor: Supervisor, clock_monitor: ClockMonitor, now: Now
) -> dict[str, Event]:
    """Acknowledge one alarm, or with None all whose acknowledgement sets nothing off.

    Returns an event for each key. Raises InputError.
    """
    listed = alarms.listed
    if key is not None and key not in listed:
        raise InputError(f'There is no alarm "{key}". `mgw status` lists them.')
    latches = {latch_key(name, phase): name for name in supervisor.sequences for phase in LATCHED}
    potent = {each for each in (*latches, "clock") if each in listed and listed[each].cleared_s is None}
    if key in potent and key == "clock":
        clock_monitor.accept(now.utc_s, now.monotonic_s)
    elif key is not None and key in potent:
        supervisor.unlatch(latches[key], now.monotonic_s)
    keys = [each for each in listed if each not in potent] if key is None else [key]
    return {each: alarms.acknowledge(each) for each in keys}
