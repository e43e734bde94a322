"""What the controller carries from one tick to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gateway.secondary.control.feeder_memory import FeederMemory
from gateway.secondary.control.recent import Recent
from gateway.secondary.dispatch.full_charge import GRACE_H
from gateway.secondary.dispatch.problem import GensetState, State
from gateway.secondary.plant import BatteryReading, Snapshot
from gateway.site.controllable import SPINS_DOWN_S
from gateway.site.model import Site

_FULL_PCT, _NEARLY_FULL_PCT = 99.5, 95.0
_GIVES_UP_H = GRACE_H + 30  # on a full charge that the gauge never shows
LONG_AGO_S = -1e12  # finite, so that it can be stored


@dataclass(frozen=True, slots=True)
class Now:
    """The time of a tick."""

    utc_s: int  # for plans, tariffs and quiet hours
    monotonic_s: float  # for timers, which must not follow a clock that is being set
    tick_s: int  # how long the commands will stand


@dataclass(frozen=True, slots=True)
class Switched:
    """Whether a machine runs, and since when on the monotonic clock."""

    running: bool = False
    at_s: float = LONG_AGO_S

    def to(self, now: Now, *, running: bool) -> "Switched":
        """Itself if nothing changes, else the new state from now."""
        return self if self.running == running else Switched(running, now.monotonic_s)


_NEVER = Switched()


@dataclass(frozen=True, slots=True)
class Memory:
    """What `decide` is given of earlier ticks."""

    gensets: Mapping[str, Switched] = field(default_factory=dict)
    last_full_s: Mapping[str, float] = field(default_factory=dict)
    machines: Mapping[tuple[str, str], Switched] = field(default_factory=dict)  # by asset and mode
    recent: Recent | None = None
    feeder: FeederMemory = field(default_factory=FeederMemory)

    def switched(self, running: Mapping[str, bool], modes: Mapping[str, str], now: Now) -> "Memory":
        """The memory once these gensets run or stand, and the other assets are in these modes."""
        gensets = {name: self.gensets.get(name, _NEVER).to(now, running=on) for name, on in running.items()}
        machines = {
            (name, mode): self.machines.get((name, mode), _NEVER).to(now, running=modes.get(name) == mode)
            for name, mode in dict.fromkeys((*self.machines, *modes.items()))
        }
        return Memory(gensets, self.last_full_s, machines, self.recent, self.feeder)

    def updated(self, snapshot: Snapshot, recent: Recent, now: Now) -> "Memory":
        """The memory with what the meters show, where that differs from what was commanded."""
        last_full_s = {
            name: now.monotonic_s if _is_full(reading) else self.last_full_s.get(name, now.monotonic_s)
            for name, reading in snapshot.batteries.items()
        }
        running = {name: reading.running for name, reading in snapshot.gensets.items()}
        modes = {name: reading.mode for name, reading in snapshot.tanks.items()}
        return Memory(self.gensets, last_full_s, self.machines, recent, self.feeder).switched(
            running, modes, now
        )


def overdue_h(site: Site, memory: Memory, now: Now) -> dict[str, float]:
    """The batteries whose periodic full charge is due, and for how long it has been."""
    late = {}
    for bank in site.battery:
        if bank.full_charge_every_days:
            period_h = 24 * bank.full_charge_every_days
            since_h = max(0.0, now.monotonic_s - memory.last_full_s[bank.name]) / 3600
            late[bank.name] = since_h % (period_h + _GIVES_UP_H) - period_h
    return {name: hours for name, hours in late.items() if hours >= 0}


def _is_full(reading: BatteryReading) -> bool:
    """Some gauges stop short of 100 %, and then the BMS's refusal says it."""
    return reading.soc_pct >= (_NEARLY_FULL_PCT if reading.charge_limit_kw == 0 else _FULL_PCT)


def measured_state(site: Site, snapshot: Snapshot, memory: Memory, now: Now) -> State:
    """The state from which a plan or a rule starts."""
    gensets = {}
    for genset in site.genset:
        reading = snapshot.gensets[genset.name]
        held_min = (now.monotonic_s - memory.gensets[genset.name].at_s) / 60
        if reading.urgent and not reading.running and held_min >= SPINS_DOWN_S / 60:
            held_min = max(held_min, genset.min_stop_min)
        strong_enough = reading.limit_kw is None or reading.limit_kw >= max(genset.min_kw, 1e-3)
        gensets[genset.name] = GensetState(
            reading.running, held_min, reading.available and strong_enough, reading.fuel_l
        )
    soc_pct = {name: reading.soc_pct for name, reading in snapshot.batteries.items()}
    return State(
        soc_pct,
        {**gensets, **snapshot.tanks},
        max(overdue_h(site, memory, now).values(), default=None),
        {name: left_s / 60 for name, left_s in snapshot.blocked_s.items()},
        {name: left_s / 60 for name, left_s in snapshot.forced_s.items()},
    )
