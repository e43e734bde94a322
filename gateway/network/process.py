"""A productive process as a multi-zone ZIP load.

The day is cut into zones, each with the known devices that may run in it. In each step of a zone,

    kW = flexible(V) + sum over its devices of share * kw * (z V^2 + i V + p)

where the flexible term is a ZIP load of its own, for all that is not in the list of devices.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gateway.common.arrays import Floats, Ints
from gateway.network.classifier import Classifier, Weather
from gateway.network.feeder import at_voltage
from gateway.site.network import CONSTANT_POWER
from gateway.site.values import MINUTES_PER_DAY


@dataclass(frozen=True)
class Device:
    """An appliance in a process: its power at nominal voltage, and its ZIP shares."""

    name: str
    kw: float
    zip: tuple[float, float, float]


@dataclass(frozen=True)
class Zone:
    """A period of the day, with the devices that may run in it and their shares of each step."""

    name: str
    start_min: int  # on the local clock; it lasts until the next zone starts
    devices: tuple[Device, ...] = ()
    one_at_a_time: bool = False  # the shares then sum to at most 1
    shares: Floats = field(default_factory=lambda: np.empty((0, 0)))  # [step, device]
    flexible_kw: Floats = field(default_factory=lambda: np.empty((0, 3)))  # [step, ZIP part]

    @cached_property
    def parts_kw(self) -> Floats:
        """The zone's power as [step, ZIP part], at nominal voltage."""
        known = np.array([np.multiply(device.kw, device.zip) for device in self.devices]).reshape(-1, 3)
        return self.flexible_kw + self.shares @ known


@dataclass(frozen=True)
class Process:
    """A productive process: its zones over the day, and how they are predicted.

    In its methods, `minutes` are minutes of the local day, and `zones` give a zone for each in place of the
    clock.
    """

    zones: tuple[Zone, ...]  # by their start
    step_min: int = 10
    transition_min: int = 90
    flexible_zip: tuple[float, float, float] = CONSTANT_POWER  # what is assumed where the data cannot tell
    forecasts: bool = True  # once complete, it stands in for the learnt forecast
    complete: bool = False  # it gives the load's power, and not only what that is made of
    classifier: Classifier | None = None

    @cached_property
    def peak_kw(self) -> float:
        """The highest power of any step, at nominal voltage."""
        return max(float(zone.parts_kw.sum(axis=1).max()) for zone in self.zones)

    @property
    def starts_min(self) -> Ints:
        """The start of each zone, in minutes of the local day."""
        return np.array([zone.start_min for zone in self.zones])

    @property
    def lengths_min(self) -> Ints:
        """The length of each zone, in minutes."""
        return np.diff(self.starts_min, append=self.starts_min[0] + MINUTES_PER_DAY)

    def unfitted(self, step_min: int) -> "Process":
        """Return the process in steps of `step_min`, with each device at its most and no flexible load."""
        zones = []
        for zone, steps in zip(self.zones, (-(-self.lengths_min // step_min)).tolist(), strict=True):
            shares = np.ones((steps, len(zone.devices))) / (
                max(len(zone.devices), 1) if zone.one_at_a_time else 1
            )
            zones.append(replace(zone, shares=shares, flexible_kw=np.zeros((steps, 3))))
        return replace(self, zones=tuple(zones), step_min=step_min, complete=False, classifier=None)

    def zone_by_clock(self, minutes: Ints) -> Ints:
        """Return the scheduled zone at each minute."""
        return (np.searchsorted(self.starts_min, minutes % MINUTES_PER_DAY, side="right") - 1) % len(
            self.zones
        )

    def expected_zones(self, minutes: Ints, weather: Weather) -> Ints:
        """Return the zone at each minute: the classifier's if there is one, or else the scheduled one."""
        by_clock = self.zone_by_clock(minutes)
        return self.classifier.zones(minutes, by_clock, weather) if self.classifier else by_clock

    def step_in(self, number: int, minutes: Ints) -> Ints:
        """Return the step of zone `number` at each minute.

        A zone that runs early is in its first step, and one that runs late is in its last.
        """
        zone = self.zones[number]
        since, last = (minutes - zone.start_min) % MINUTES_PER_DAY, len(zone.flexible_kw) - 1
        length = self.lengths_min[number]
        early = since - length > MINUTES_PER_DAY - since
        return np.where(early, 0, np.minimum(since // self.step_min, last))

    def parts_kw(self, minutes: Ints, zones: Ints | None = None) -> Floats:
        """Return the power as [ZIP part, minute], at nominal voltage."""
        zones = self.zone_by_clock(minutes) if zones is None else zones
        parts = np.zeros((len(minutes), 3))
        for number, zone in enumerate(self.zones):
            parts[zones == number] = zone.parts_kw[self.step_in(number, minutes[zones == number])]
        return parts.T

    def kw(self, minutes: Ints, voltage_pu: Floats, zones: Ints | None = None) -> Floats:
        """Return the power at each minute, at these voltages."""
        return at_voltage(self.parts_kw(minutes, zones), voltage_pu)

    def shares_of(self, parts_kw: Floats) -> Floats:
        """Return these ZIP parts as shares that sum to 1, or `flexible_zip` where the load is nearly 0."""
        total_kw = parts_kw.sum(axis=0)
        running = total_kw > 0.02 * self.peak_kw
        return np.where(
            running, parts_kw / np.where(running, total_kw, 1), np.array(self.flexible_zip)[:, None]
        )


def plain_process(step_min: int = 10) -> Process:
    """Return a process with one zone and no devices, for a load of which nothing is known."""
    return Process((Zone("all day", 0),)).unfitted(step_min)
