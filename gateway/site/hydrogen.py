"""A [[hydrogen]] table: an electrolyser, its tank and a fuel cell. The fuel cell's power is positive."""

from typing import Annotated, Literal, Self

from msgspec.structs import replace

from gateway.site import values as v
from gateway.site.tank import Machine, TankStore

HydrogenMode = Literal["off", "electrolyser", "fuel-cell"]  # the two never run together
MACHINES: tuple[HydrogenMode, ...] = ("electrolyser", "fuel-cell")
_COMPRESSIBILITY_PER_BAR = 6.47e-4  # how far hydrogen at 15 °C departs from an ideal gas


def mode_at(kw: float) -> HydrogenMode:
    """Return the mode for this power: positive is the fuel cell, and negative the electrolyser."""
    return "fuel-cell" if kw > 0 else "electrolyser" if kw < 0 else "off"


def in_words(mode: HydrogenMode) -> str:
    """Return the mode as it is written in a sentence."""
    return mode.replace("-", " ")


class Hydrogen(TankStore, frozen=True, kw_only=True):
    """One hydrogen plant. Its capacity is the energy of the hydrogen in the full tank."""

    electrolyser_kw: v.Amount
    fuel_cell_kw: v.Amount
    electrolyser_efficiency: v.Efficiency
    fuel_cell_efficiency: v.Efficiency
    soc_min_pct: v.Percent = 0.0
    soc_max_pct: v.Percent = 100.0
    electrolyser_min_kw: v.Amount = 0.0
    fuel_cell_min_kw: v.Amount = 0.0
    electrolyser_start_cost: v.Money = 0.0
    fuel_cell_start_cost: v.Money = 0.0
    stored_value_per_kwh: v.Money | None = None  # beyond the horizon; None works it out
    gauge: v.Name | None = None
    full_bar: Annotated[float, v.wants("bar from 1 to 1,000", ge=1, le=1000)] | None = None
    electrolyser_switch: v.Name | None = None
    fuel_cell_switch: v.Name | None = None
    start_timeout_s: v.Seconds = 300.0

    capacity_hint = "capacity_kwh is in kWh: a kilogram is 33.3"
    device_keys = ("device", "gauge", "electrolyser_switch", "fuel_cell_switch")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_at_most("electrolyser_min_kw", "electrolyser_kw")
        self.check_at_most("fuel_cell_min_kw", "fuel_cell_kw")
        self.check_needs("full_bar", "gauge" if self.gauge else "device")

    @property
    def charger(self) -> Machine:
        """The electrolyser."""
        kw, min_kw = self.electrolyser_kw, self.electrolyser_min_kw
        return Machine("electrolyser", kw, min_kw, self.electrolyser_efficiency, self.electrolyser_start_cost)

    @property
    def discharger(self) -> Machine:
        """The fuel cell."""
        kw, min_kw = self.fuel_cell_kw, self.fuel_cell_min_kw
        return Machine("fuel-cell", kw, min_kw, self.fuel_cell_efficiency, self.fuel_cell_start_cost)

    def with_least_share(self, share: float) -> Self:
        """The same store, with each machine's minimum at least this share of its rating."""
        return replace(
            self,
            electrolyser_min_kw=max(self.electrolyser_min_kw, share * self.electrolyser_kw),
            fuel_cell_min_kw=max(self.fuel_cell_min_kw, share * self.fuel_cell_kw),
        )

    def derated(self, limit_kw: float | None) -> "Hydrogen":
        """Return the plant with both machines' ratings and minimums capped at `limit_kw`, unless None."""
        if limit_kw is None:
            return self
        keys = ("electrolyser_kw", "electrolyser_min_kw", "fuel_cell_kw", "fuel_cell_min_kw")
        return replace(self, **{key: min(getattr(self, key), max(0.0, limit_kw)) for key in keys})

    def kw(self, mode: HydrogenMode) -> float:
        """The rating of one machine."""
        return self.fuel_cell_kw if mode == "fuel-cell" else self.electrolyser_kw

    @property
    def switches(self) -> list[tuple[HydrogenMode, str, str]]:
        """(machine, key, device) of each relay."""
        keys = zip(MACHINES, ("electrolyser_switch", "fuel_cell_switch"), strict=True)
        return [(mode, key, getattr(self, key)) for mode, key in keys if getattr(self, key)]

    def level_pct(self, gauged: float) -> float:
        """The tank's level. The gauge shows a pressure in bar if `full_bar` is given, and else the level."""
        if not self.full_bar:
            return gauged
        bar, full_bar = gauged, self.full_bar
        return (
            100
            * bar
            / full_bar
            * (1 + _COMPRESSIBILITY_PER_BAR * full_bar)
            / (1 + _COMPRESSIBILITY_PER_BAR * bar)
        )
