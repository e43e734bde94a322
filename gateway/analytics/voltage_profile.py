"""The voltage at each bus over a span of time: planned, simulated or recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gateway.common.arrays import Floats, Ints
from gateway.network.feeder import Buses
from gateway.network.limits import NOTICEABLE_PU
from gateway.store.records import Sample, bus_key, network_key

DARK_PU = 0.1  # a bus at less is dead, which is an outage and not a low voltage


@dataclass(frozen=True)
class Breach:
    """A voltage beyond a bus's limit, at a time in UTC."""

    bus: str
    side: Literal["low", "high"]
    voltage_pu: float
    time_s: int


@dataclass(frozen=True)
class Profile:
    """The range of each bus's voltage over a span. Arrays are by bus, and NaN where nothing is known."""

    buses: tuple[str, ...]
    min_pu: Floats  # its limits
    max_pu: Floats
    lowest_pu: Floats
    mean_pu: Floats
    highest_pu: Floats
    worst: Breach | None
    outside_h: float  # with any bus beyond a limit


def voltage_values(by_bus: Mapping[str, float], loss_kw: float | None, *, each_bus: bool) -> dict[str, float]:
    """Return one tick's voltages for a sample. A dead bus is left out, or an outage would look like a sag."""
    if not (live := {bus: pu for bus, pu in by_bus.items() if pu > DARK_PU}):
        return {}
    whole = {"low_pu": min(live.values()), "high_pu": max(live.values()), "loss_kw": loss_kw}
    values = {network_key(what): value for what, value in whole.items() if value is not None}
    return values | {bus_key(bus): pu for bus, pu in live.items() if each_bus}


class ProfileBuilder:
    """Builds a Profile from pieces of a span, so that a year needs no more memory than a day."""

    def __init__(self, buses: Buses) -> None:
        self._buses = buses
        self._lowest_pu, self._highest_pu = np.full((2, len(buses)), np.nan)
        self._pu_h, self._hours = np.zeros((2, len(buses)))
        self._worst: Breach | None = None
        self._beyond_pu, self._outside_h = NOTICEABLE_PU, 0.0

    def add_samples(self, samples: Sequence[Sample]) -> None:
        """Add the bus voltages that these samples hold."""
        if samples:
            keys = map(bus_key, self._buses.names)
            pu = np.array([[sample.values.get(key, 0.0) for sample in samples] for key in keys])
            times_s, lengths_s = np.array([(sample.time_s, sample.length_s) for sample in samples]).T
            self.add(times_s, lengths_s / 3600, pu)

    def add(self, times_s: Ints, hours: Floats, voltage_pu: Floats) -> None:
        """Add intervals by their start in UTC and their length. `voltage_pu` is [bus, interval]."""
        buses, known = self._buses, (voltage_pu > DARK_PU) & (hours > 0)
        pu = np.where(known, voltage_pu, np.nan)
        self._lowest_pu = np.fmin(self._lowest_pu, np.fmin.reduce(pu, axis=1))
        self._highest_pu = np.fmax(self._highest_pu, np.fmax.reduce(pu, axis=1))
        self._pu_h += np.where(known, pu, 0) @ hours
        self._hours += known @ hours
        beyond_pu = np.where(known, np.maximum(buses.min_pu[:, None] - pu, pu - buses.max_pu[:, None]), 0)
        self._outside_h += float(hours[beyond_pu.max(axis=0) > NOTICEABLE_PU].sum())
        bus, step = divmod(int(beyond_pu.argmax()), len(hours))
        if beyond_pu[bus, step] > self._beyond_pu:
            self._beyond_pu, at_pu = beyond_pu[bus, step], float(pu[bus, step])
            low = at_pu < buses.min_pu[bus]
            self._worst = Breach(buses.names[bus], "low" if low else "high", at_pu, int(times_s[step]))

    def profile(self) -> Profile:
        """Return the profile of all that has been added."""
        mean_pu = self._pu_h / np.where(self._hours > 0, self._hours, np.nan)
        ranges = (self._buses.min_pu, self._buses.max_pu, self._lowest_pu, mean_pu, self._highest_pu)
        return Profile(self._buses.names, *ranges, self._worst, self._outside_h)
