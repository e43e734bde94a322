"""The voltage at each bus over a span of time: planned, simulated or measured."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gateway.arrays import Floats, Ints
from gateway.network.placement import Placement
from gateway.web.totals import known_sum
from gateway.web.track import Track

Basis = Literal["plan", "simulated", "measured"]
DARK_PU = 0.1  # a bus at less is dead, which is an outage and not a low voltage
NOTICEABLE_PU = 5e-4  # less beyond a limit would be shown as the limit itself


@dataclass(frozen=True)
class Breach:
    bus: str
    side: Literal["low", "high"]
    voltage_pu: float
    time_s: int


@dataclass(frozen=True)
class Profile:
    """Arrays are by bus, and NaN where nothing is known."""

    basis: Basis
    buses: tuple[str, ...]
    min_pu: Floats  # its limits
    max_pu: Floats
    lowest_pu: Floats
    mean_pu: Floats
    highest_pu: Floats
    worst: Breach | None
    outside_h: float  # with any bus beyond a limit
    loss_kwh: float | None
    bus_of: dict[str, str]  # for each asset that is at one bus


class Survey:
    """Takes a span in pieces, so that a year needs no more memory than a day."""

    def __init__(self, placement: Placement) -> None:
        self._buses, self._bus_of = placement.feeder.buses, _bus_of(placement)
        self._lowest_pu, self._highest_pu = np.full((2, len(self._buses)), np.nan)
        self._pu_h, self._hours = np.zeros((2, len(self._buses)))
        self._worst: Breach | None = None
        self._beyond_pu, self._outside_h, self._loss_kwh = NOTICEABLE_PU, 0.0, 0.0

    def add(self, edges_s: Ints, by_bus: Mapping[str, Floats | float], loss_kw: Floats | float = 0.0) -> None:
        """Each has a value for each interval. A bus that is left out is unknown."""
        buses, hours = self._buses, np.diff(edges_s) / 3600
        pu = np.empty((len(buses), len(hours)))
        for row, name in enumerate(buses.names):
            pu[row] = by_bus.get(name, 0.0)
        known = (pu > DARK_PU) & (hours > 0)
        pu[~known] = np.nan
        self._lowest_pu = np.fmin(self._lowest_pu, np.fmin.reduce(pu, axis=1))
        self._highest_pu = np.fmax(self._highest_pu, np.fmax.reduce(pu, axis=1))
        self._pu_h += np.where(known, pu, 0) @ hours
        self._hours += known @ hours
        self._loss_kwh += float(np.sum(loss_kw * hours))
        beyond_pu = np.where(known, np.maximum(buses.min_pu[:, None] - pu, pu - buses.max_pu[:, None]), 0)
        self._outside_h += float(hours[beyond_pu.max(axis=0) > NOTICEABLE_PU].sum())
        bus, step = divmod(int(beyond_pu.argmax()), len(hours))
        if beyond_pu[bus, step] > self._beyond_pu:
            self._beyond_pu, at_pu = beyond_pu[bus, step], float(pu[bus, step])
            low = at_pu < buses.min_pu[bus]
            self._worst = Breach(buses.names[bus], "low" if low else "high", at_pu, int(edges_s[step]))

    def profile(self, basis: Basis) -> Profile | None:
        """None if no bus was ever live."""
        if not self._hours.any():
            return None
        return Profile(
            basis,
            self._buses.names,
            self._buses.min_pu,
            self._buses.max_pu,
            self._lowest_pu,
            self._pu_h / np.where(self._hours > 0, self._hours, np.nan),
            self._highest_pu,
            self._worst,
            self._outside_h,
            None if basis == "measured" else self._loss_kwh,
            self._bus_of,
        )


def measured_profile(placement: Placement, track: Track) -> Profile | None:
    """Where several assets measure one bus, their mean."""
    rows: dict[str, list[Floats]] = {}
    for asset, bus in _bus_of(placement).items():
        if (asset, "voltage_pu") in track.keys:
            rows.setdefault(bus, []).append(track.mean(asset, "voltage_pu"))
    survey = Survey(placement)
    by_bus = {bus: known_sum(own) / known_sum(pu * 0 + 1 for pu in own) for bus, own in rows.items()}
    survey.add(track.edges_s, by_bus)
    return survey.profile("measured")


def _bus_of(placement: Placement) -> dict[str, str]:
    loads = {name: int(each.buses[0]) for name, each in placement.outlets.items() if len(each.buses) == 1}
    return {name: placement.feeder.buses.names[bus] for name, bus in {**placement.bus_of, **loads}.items()}
