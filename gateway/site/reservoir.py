"""What all stores of energy have in common: a capacity, an SoC band and self-discharge."""

from gateway.site import values as v
from gateway.site.connection import Source


class Reservoir(Source, frozen=True, kw_only=True):
    """A store of energy. Its power is positive in discharge."""

    name: v.Name
    capacity_kwh: v.Size
    soc_min_pct: v.Percent
    soc_max_pct: v.Percent
    soc_initial_pct: v.Percent | None = None
    wear_cost_per_kwh: v.Money = 0.0  # of its output
    self_discharge_pct_per_day: v.Percent = 0.0

    two_way = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.soc_min_pct >= self.soc_max_pct:
            raise ValueError(
                f"soc_min_pct = {self.soc_min_pct:g} must be below soc_max_pct = {self.soc_max_pct:g}"
            )
        if self.soc_max_pct <= 1:
            raise ValueError(f"soc_max_pct = {self.soc_max_pct:g} looks like a fraction. Write 90 for 90 %")

    def kwh(self, pct: float) -> float:
        """Return the energy in `pct` per cent of its capacity."""
        return self.capacity_kwh * pct / 100

    @property
    def output_efficiency(self) -> float:
        """The share of its stored energy that it can give to the bus."""
        raise NotImplementedError

    def drawn_kw(self, kw: float) -> float:
        """The power that leaves the store while it gives `kw` to the bus. Both are negative in charging."""
        raise NotImplementedError

    def retention(self, hours: float) -> float:
        """The share of stored energy that self-discharge leaves after this long."""
        return max(0.0, 1 - self.self_discharge_pct_per_day / 100 * hours / 24)

    @property
    def start_soc_pct(self) -> float:
        """Its SoC at the start of a plan or emulation: `soc_initial_pct`, or the middle of its band."""
        middle = (self.soc_min_pct + self.soc_max_pct) / 2
        return middle if self.soc_initial_pct is None else self.soc_initial_pct
