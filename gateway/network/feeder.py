"""A balanced three-phase feeder.

All is per unit of 1 kVA and of each bus's own voltage, so a power reads as kW, kvar or kVA.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gateway.common.arrays import Flags, Floats, Ints

Complexes = NDArray[np.complexfloating[Any, Any]]


@dataclass(frozen=True)
class Buses:
    """The feeder's buses. Arrays have one value per bus."""

    names: tuple[str, ...]
    base_kv: Floats  # line to line
    slack: Flags
    load_kva: Complexes  # at nominal voltage
    zip: Floats  # [share, bus]
    shunt: Complexes  # the admittance of capacitors
    min_pu: Floats
    max_pu: Floats
    min_stated: Flags  # false where `min_pu` is only the default

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each bus's index, by its case-folded name."""
        return {name.casefold(): number for number, name in enumerate(self.names)}


@dataclass(frozen=True)
class Branches:
    """The feeder's lines, transformers and switches.

    Each is an ideal transformer at its start, then an impedance with half of `shunt` on either side.
    """

    names: tuple[str, ...]
    start: Ints
    end: Ints
    impedance: Complexes
    tap: Floats  # the voltage behind the ideal transformer, over the voltage at the start
    shunt: Complexes
    max_current: Floats  # infinite where there is no rating
    closed: Flags
    switchable: Flags

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True)
class Feeder:
    """A network of buses and branches, as read from its files."""

    buses: Buses
    branches: Branches
    notes: tuple[str, ...] = ()  # what was ignored in the files, in plain words

    def shunts(self, closed: Flags) -> Complexes:
        """The admittance from each bus to neutral."""
        branches, total = self.branches, self.buses.shunt.copy()
        half = branches.shunt * closed / 2
        np.add.at(total, branches.start, half * branches.tap**2)
        np.add.at(total, branches.end, half)
        return total

    @property
    def amperes(self) -> Floats:
        """Each branch's base current in A, at its end: multiply a per-unit current by it."""
        return 1 / (np.sqrt(3) * self.buses.base_kv[self.branches.end])

    @property
    def demand(self) -> Complexes:
        """The bus file's loads, as the one case of a power flow."""
        return (self.buses.zip * self.buses.load_kva)[..., None]


def at_voltage(parts: NDArray[Any], voltage_pu: Floats | float) -> NDArray[Any]:
    """What a ZIP load draws. The first axis holds its constant impedance, current and power."""
    return (parts[0] * voltage_pu + parts[1]) * voltage_pu + parts[2]
