"""The site file as frozen types. docs/site-file.md explains each key."""

from itertools import pairwise

from msgspec import Struct

from gateway.site import values as v


class Table(Struct, frozen=True, kw_only=True):
    """One table of the file. `__post_init__` raises ValueError where keys contradict each other."""


def _at_most(table: Table, key: str, limit_key: str) -> None:
    value, limit = getattr(table, key), getattr(table, limit_key)
    if value is not None and value > limit:
        raise ValueError(f"{key} = {value:g} is above {limit_key} = {limit:g}. Lower it")


def _needs(table: Table, key: str, needed_key: str) -> None:
    if getattr(table, key) not in (None, False) and not getattr(table, needed_key):
        raise ValueError(f"{key} has no effect without {needed_key}. Add that key or remove this one")


class Place(Table, frozen=True, kw_only=True):
    name: v.Name
    latitude: v.Latitude
    longitude: v.Longitude
    timezone: v.Zone
    mode: v.Mode = "observe"


class Dispatch(Table, frozen=True, kw_only=True):
    strategy: v.Strategy = "optimal"
    horizon_h: v.Hours = 48.0
    step_min: v.Period = 30
    replan_min: v.Period = 15
    end_soc: v.EndSoc = "valued"
    balance_cost_per_h: v.Money | None = None  # None scales it to the site's batteries and prices
    reserve_pct: v.Percent = 2.0
    cycle_charge_soc_pct: v.Percent = 80.0
    deadline_s: v.Seconds = 60.0

    def __post_init__(self) -> None:
        for key in ("step_min", "replan_min"):
            if getattr(self, key) > self.horizon_h * 60:
                raise ValueError(
                    f"{key} = {getattr(self, key)} is longer than horizon_h = {self.horizon_h:g}. Shorten it"
                )

    @property
    def steps(self) -> int:
        """Steps in a plan: the horizon, rounded up."""
        return -(-round(self.horizon_h * 60) // self.step_min)

    @property
    def balancing(self) -> bool:
        return self.balance_cost_per_h != 0


class Pv(Table, frozen=True, kw_only=True):
    name: v.Name
    peak_kw: v.Size


class Wind(Table, frozen=True, kw_only=True):
    name: v.Name
    rated_kw: v.Size
    power_curve: v.PowerCurve | None = None

    def __post_init__(self) -> None:
        curve = self.power_curve or ()
        if any(later[0] <= earlier[0] for earlier, later in pairwise(curve)):
            raise ValueError("the wind speeds of power_curve must rise from pair to pair. Sort them")
        if any(kw > self.rated_kw for _, kw in curve):
            raise ValueError(f"power_curve goes above rated_kw = {self.rated_kw:g}. Give its power in kW")


class Battery(Table, frozen=True, kw_only=True):
    name: v.Name
    capacity_kwh: v.Size
    charge_kw: v.Amount
    discharge_kw: v.Amount
    charge_efficiency: v.Efficiency
    discharge_efficiency: v.Efficiency
    soc_min_pct: v.Percent
    soc_max_pct: v.Percent
    soc_initial_pct: v.Percent | None = None
    wear_cost_per_kwh: v.Money = 0.0
    self_discharge_pct_per_day: v.Percent = 0.0
    full_charge_every_days: v.Days | None = None

    def __post_init__(self) -> None:
        if self.soc_min_pct >= self.soc_max_pct:
            raise ValueError(
                f"soc_min_pct = {self.soc_min_pct:g} must be below soc_max_pct = {self.soc_max_pct:g}"
            )
        if self.soc_max_pct <= 1:
            raise ValueError(f"soc_max_pct = {self.soc_max_pct:g} looks like a fraction. Write 90 for 90 %")

    def kwh(self, pct: float) -> float:
        return self.capacity_kwh * pct / 100

    def retention(self, hours: float) -> float:
        """The share of stored energy that self-discharge leaves after this long."""
        return max(0.0, 1 - self.self_discharge_pct_per_day / 100 * hours / 24)

    @property
    def start_soc_pct(self) -> float:
        middle = (self.soc_min_pct + self.soc_max_pct) / 2
        return middle if self.soc_initial_pct is None else self.soc_initial_pct


class Genset(Table, frozen=True, kw_only=True):
    name: v.Name
    rated_kw: v.Size
    min_kw: v.Amount
    fuel_idle_l_per_h: v.Amount
    fuel_l_per_kwh: v.Amount
    fuel_price_per_l: v.Money
    start_cost: v.Money = 0.0
    min_run_min: v.Minutes = 0.0
    min_stop_min: v.Minutes = 0.0
    tank_l: v.Size | None = None
    fuel_initial_l: v.Amount | None = None
    refuel_every_days: v.Days | None = None
    quiet_hours: v.Windows = ()
    quiet_strict: v.Switch = False

    def __post_init__(self) -> None:
        _at_most(self, "min_kw", "rated_kw")
        if self.fuel_initial_l is not None and self.tank_l is None:
            raise ValueError("fuel_initial_l has no effect without tank_l. Add that key or remove this one")
        _at_most(self, "fuel_initial_l", "tank_l")
        _needs(self, "refuel_every_days", "tank_l")
        _needs(self, "quiet_strict", "quiet_hours")

    def litres_per_h(self, kw: float) -> float:
        return self.fuel_idle_l_per_h + self.fuel_l_per_kwh * kw

    @property
    def marginal_cost_per_kwh(self) -> float:
        return self.fuel_l_per_kwh * self.fuel_price_per_l

    @property
    def full_load_cost_per_kwh(self) -> float:
        return self.litres_per_h(self.rated_kw) * self.fuel_price_per_l / self.rated_kw

    @property
    def start_fuel_l(self) -> float | None:
        """Litres at the start of a plan or emulation; None where no tank is modelled."""
        return self.tank_l if self.fuel_initial_l is None else self.fuel_initial_l


class Load(Table, frozen=True, kw_only=True):
    name: v.Name
    unserved_cost_per_kwh: v.Money
    column: v.Name = "load_kw"
    scale: v.Scale = 1.0


class Grid(Table, frozen=True, kw_only=True):
    import_kw: v.Amount
    import_price_per_kwh: v.DailyPrice
    export_kw: v.Amount = 0.0
    export_price_per_kwh: v.DailyPrice = ((0, 0.0),)


GRID = "grid"  # the grid's name among the assets of a plan or trace
Asset = Pv | Wind | Battery | Genset | Load


class Site(Struct, frozen=True, kw_only=True):
    """A whole site file. The fields are named after its tables."""

    site: Place
    dispatch: Dispatch = Dispatch()
    pv: tuple[Pv, ...] = ()
    wind: tuple[Wind, ...] = ()
    battery: tuple[Battery, ...] = ()
    genset: tuple[Genset, ...] = ()
    load: tuple[Load, ...] = ()
    grid: Grid | None = None

    @property
    def renewables(self) -> tuple[Pv | Wind, ...]:
        return (*self.pv, *self.wind)

    @property
    def assets(self) -> tuple[Asset, ...]:
        return (*self.renewables, *self.battery, *self.genset, *self.load)

    @property
    def asset_names(self) -> list[str]:
        return [asset.name for asset in self.assets] + ([GRID] if self.grid else [])
