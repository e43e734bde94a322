"""The family of stores that are filled by one machine and drawn on by another."""

from dataclasses import dataclass
from typing import Self

from gateway.site.reservoir import Reservoir

OFF = "off"  # the mode in which neither machine runs


@dataclass(frozen=True, slots=True)
class Machine:
    """The converter that fills a tank, or the one that draws on it. Powers are positive, at the terminals."""

    mode: str  # the tank's mode while this one runs
    rated_kw: float
    min_kw: float
    efficiency: float
    start_cost: float

    @property
    def title(self) -> str:
        """Its name in a sentence."""
        return self.mode.replace("-", " ")


class TankStore(Reservoir, frozen=True, kw_only=True):
    """A store whose two machines are started and stopped, and never run together."""

    capacity_hint = "capacity_kwh is in kWh"  # for a tank that seems too small

    @property
    def charger(self) -> Machine:
        """The machine that fills it."""
        raise NotImplementedError

    @property
    def discharger(self) -> Machine:
        """The machine that gives power from it."""
        raise NotImplementedError

    @property
    def size(self) -> float:
        """The rating of its larger machine, in kW."""
        return max(self.charger.rated_kw, self.discharger.rated_kw)

    @property
    def summary(self) -> str:
        """Its line in `mgw check`."""
        kw_in, kw_out = self.charger.rated_kw, self.discharger.rated_kw
        return f"{self.capacity_kwh:g} kWh, {kw_in:g} kW in, {kw_out:g} kW out"

    @property
    def output_efficiency(self) -> float:
        """The share of its stored energy that it can give to the bus."""
        return self.discharger.efficiency

    def drawn_kw(self, kw: float) -> float:
        """The power that leaves the tank while it gives `kw` to the bus. Both are negative in filling."""
        return kw / self.discharger.efficiency if kw > 0 else kw * self.charger.efficiency

    def with_least_share(self, share: float) -> Self:
        """The same store, with each machine's minimum at least this share of its rating."""
        raise NotImplementedError

    def level_pct(self, gauged: float) -> float:
        """The level that a value of its gauge stands for."""
        return gauged

    def mode_at(self, kw: float) -> str:
        """The mode in which it gives this signed power to the bus."""
        return self.discharger.mode if kw > 0 else self.charger.mode if kw < 0 else OFF
