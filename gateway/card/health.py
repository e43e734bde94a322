"""Whether the gateway can be restarted, and whether a new release does all that the old one did."""

from dataclasses import dataclass

from gateway.card.machine import Machine
from gateway.status import Status, read_status

STEADY_S = 120
LIMIT_S = 600
_POLL_S = 5
# alarms caused by the gateway, not by the plant
_OWN_FAULTS = {"internal", "planner", "store-unwritable", "store-damaged"}
_ENDS_IN_S = 4200  # a genset whose start signal has a lease first charges the battery and cools


@dataclass(frozen=True)
class Health:
    """What a running gateway is seen to do, for comparing it before and after an update."""

    ticking: bool = False
    dashboard: bool = False  # a site may have turned it off
    devices: frozenset[str] = frozenset()  # that answer
    plans: bool = False
    faults: frozenset[str] = frozenset()

    def shortfall(self, before: "Health") -> str | None:
        """Return the first way in which this is worse than `before`, or None."""
        if not self.ticking:
            return "it did not report that control was running"
        if before.dashboard and not self.dashboard:
            return "it served no dashboard"
        if lost := before.devices - self.devices:
            return f'it did not read device "{min(lost)}"'
        if before.plans and not self.plans:
            return "it made no plan"
        if new := self.faults - before.faults:
            return f'it raised the alarm "{min(new)}"'
        return None


def health_of(machine: Machine) -> Health:
    """Return the running gateway's health. With no valid status from it, nothing counts as working."""
    if (status := _status(machine)) is None:
        return Health()
    return Health(
        ticking=True,  # a loop that hangs is ended by systemd's watchdog, within STEADY_S
        dashboard=machine.serves_dashboard(),
        devices=frozenset(name for name, device in status.devices.items() if device.ok),
        plans=status.plans > 0,
        faults=frozenset(status.active_alarms) & _OWN_FAULTS,
    )


def in_service(machine: Machine) -> str | None:
    """Return the name of a fuel cell that a restart of the gateway could stop, or None."""
    status = _status(machine)
    assets = status.assets if status and status.mode == "control" else {}
    return next((name for name, asset in assets.items() if asset.state == "fuel-cell"), None)


def _status(machine: Machine) -> Status | None:
    try:
        return read_status(machine.gateway_status())
    except ValueError:
        return None


def watch(machine: Machine, before: Health) -> str | None:
    """Watch a newly started gateway. Return why it is unhealthy, or None once it is healthy for STEADY_S."""
    process, began_s = _process(machine), machine.monotonic_s()
    healthy_since_s, reason = began_s, None
    while (now_s := machine.monotonic_s()) - began_s < LIMIT_S:
        if process == "0" or _process(machine) != process:
            return "it stopped"
        if shortfall := health_of(machine).shortfall(before):
            healthy_since_s, reason = machine.monotonic_s(), shortfall
        elif now_s - healthy_since_s >= STEADY_S:
            return None
        machine.sleep(_POLL_S)
    return reason


def await_end(machine: Machine) -> None:
    """Wait until a restart has ended the gateway's process, and has not yet begun the next."""
    began_s = machine.monotonic_s()
    while machine.monotonic_s() - began_s < _ENDS_IN_S:
        if _property(machine, "SubState") in ("start-pre", "dead", "failed"):
            return
        machine.sleep(0.5)


def _process(machine: Machine) -> str:
    return _property(machine, "MainPID")


def _property(machine: Machine, name: str) -> str:
    return machine.run("systemctl", "show", "--value", f"--property={name}", "mgw.service").strip()
