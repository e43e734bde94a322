"""Evenly spaced tracks of one quantity, and the source that holds one file's tracks."""

from dataclasses import dataclass, field, replace

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.common.errors import InputError
from gateway.series.imports.clocks import Zone
from gateway.series.imports.settings import LIMITS
from gateway.series.sun import Plane
from gateway.series.wording import duration

_LEAST_COVER = 0.5  # of a step, for it to have a value


@dataclass(frozen=True)
class Grid:
    """`count` equal steps from `start_s`, in Unix seconds."""

    start_s: int
    step_s: int
    count: int

    @classmethod
    def over(cls, start_s: int, end_s: int, step_s: int, phase_s: int = 0) -> "Grid":
        """Return the grid that covers a period, with edges at `phase_s` plus whole steps."""
        start_s -= (start_s - phase_s) % step_s
        count = max(1, -((start_s - end_s) // step_s))
        if count > LIMITS.rows:
            raise InputError(
                f"{duration(end_s - start_s)} in steps of {duration(step_s)} are {count:,} rows; the limit "
                f"is {LIMITS.rows:,}. Use a shorter period or a longer --step-min"
            )
        return cls(start_s, step_s, count)

    @property
    def end_s(self) -> int:
        """The end of the last step."""
        return self.start_s + self.count * self.step_s

    @property
    def edges_s(self) -> Ints:
        """The start of every step, and the end of the last."""
        return self.start_s + self.step_s * np.arange(self.count + 1)

    def means(self, edges_s: Ints, values: Floats, least_cover: float = _LEAST_COVER) -> Floats:
        """Return each step's mean of values that hold from one edge to the next, which keeps the energy.

        A step is NaN if less than the share `least_cover` of it has values.
        """
        known = ~np.isnan(values)
        seconds = np.diff(edges_s) * known
        covered, total = (
            np.diff(np.interp(self.edges_s, edges_s, np.concatenate(([0.0], np.cumsum(parts)))))
            for parts in (seconds, np.where(known, values, 0) * seconds)
        )
        enough = covered >= max(least_cover * self.step_s, 1) - 1e-3
        return np.divide(total, covered, out=np.full(self.count, np.nan), where=enough)


@dataclass(frozen=True)
class Track:
    """One quantity's mean in each step of a grid."""

    grid: Grid
    values: Floats  # NaN in gaps
    rough: Flags | None = None  # spread over a day or more: right in sum, but with no shape

    def on(self, grid: Grid) -> "Track":
        """Return the track resampled to another grid."""
        if grid == self.grid:
            return self
        edges_s = self.grid.edges_s
        rough = None if self.rough is None else grid.means(edges_s, self.rough.astype(float)) > 0.5
        return Track(grid, grid.means(edges_s, self.values), rough)

    def with_values(self, values: Floats) -> "Track":
        """Return a copy with other values."""
        return replace(self, values=values)

    @property
    def shaped(self) -> Floats:
        """The values, with NaN in place of those that are `rough`."""
        return self.values if self.rough is None else np.where(self.rough, np.nan, self.values)


@dataclass
class Source:
    """What one file holds, and what it says about itself."""

    system: str
    zone: Zone | None = None  # of its times
    position: tuple[float, float] | None = None
    plane: Plane | None = None  # of poa_w_m2 and of PV power, if fixed and stated
    sun_shift_s: int = 0  # from the middle of a row to the instant that its irradiance is for
    wind_height_m: float | None = None
    modelled: bool = False  # so it has no spikes
    typical: bool = False  # a typical year, which may be laid on any
    name: str = ""
    rows: int = 0
    tracks: dict[str, Track] = field(default_factory=dict)
    counted: set[str] = field(default_factory=set)  # tracks from counters, whose peaks are real energy
    derived: set[str] = field(default_factory=set)  # tracks that were modelled from others
    notes: list[str] = field(default_factory=list)
