"""What passes between the controller and a plant, emulated or real. Mappings are keyed by asset name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from gateway.site.hydrogen import HydrogenMode


@dataclass(frozen=True, slots=True)
class BatteryReading:
    soc_pct: float
    # Live limits from the battery's own management; they only ever tighten the site file's.
    charge_limit_kw: float | None = None
    discharge_limit_kw: float | None = None
    needs_charge: bool = False  # whatever the SoC says: a low cell, or a low voltage


@dataclass(frozen=True, slots=True)
class GensetReading:
    running: bool = False
    available: bool = True
    fuel_l: float | None = None  # None where there is no tank gauge
    limit_kw: float | None = None  # a derating
    forced: bool = False  # a person wants it running
    on_load: bool = True  # False while one that is asked for could not carry load yet


@dataclass(frozen=True, slots=True)
class HydrogenReading:
    soc_pct: float
    mode: HydrogenMode = "off"
    electrolyser_available: bool = True
    fuel_cell_available: bool = True
    limit_kw: float | None = None  # a derating of both
    # On real devices `mode` is what was asked for, and this what is seen. None where both obey at once.
    at_work: HydrogenMode | None = None
    forced: HydrogenMode | None = None  # a person wants it running


@dataclass(frozen=True, slots=True)
class Snapshot:
    """The meters at the start of a tick."""

    # What each load asks for and each renewable gives. A renewable that the plant cannot absorb
    # reads lower than the weather allows, and is then named in `curtailed`.
    power_kw: Mapping[str, float]
    batteries: Mapping[str, BatteryReading]
    gensets: Mapping[str, GensetReading]
    curtailed: frozenset[str] = frozenset()
    grid_available: bool = True
    disconnected: frozenset[str] = frozenset()  # loads behind an open contactor; their power is an estimate
    light_running: bool = False  # a genset can run under min_kw for a while, as real ones can
    hydrogen: Mapping[str, HydrogenReading] = field(default_factory=dict)
    voltage_pu: Mapping[str, float] = field(default_factory=dict)  # on a network, where an asset measures it
    lag_s: float = 0.0  # how long a command may take to show in these readings
    by_balance: frozenset[str] = frozenset()  # loads with no meter; their power includes the losses


@dataclass(frozen=True, slots=True)
class Commands:
    """What the plant should do for one tick."""

    # Power for each store, running genset and the grid; an upper limit for each renewable and load.
    kw: Mapping[str, float]
    running: frozenset[str] = frozenset()  # the gensets that should run
    full_charge: frozenset[str] = frozenset()  # batteries that may go above soc_max_pct, to 100 %
    # On a network, for the sources that take them.
    kvar: Mapping[str, float] = field(default_factory=dict)
    voltage_pu: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Metered:
    """What the plant did over one tick."""

    kw: Mapping[str, float]  # every asset; a load's is what was served
    soc_pct: Mapping[str, float]  # at the end of the tick
    unserved_kw: float = 0.0
    limited: frozenset[str] = field(default_factory=frozenset)  # curtailed renewables and shed loads
    bus_voltage_pu: Mapping[str, float] = field(default_factory=dict)  # on a network
    loss_kw: float = 0.0


class Plant(Protocol):
    def read(self, time_s: int, tick_s: int) -> Snapshot: ...

    def apply(self, commands: Commands, time_s: int, tick_s: int) -> Metered: ...
