"""The site file's table for each common kind of asset."""

from itertools import pairwise

from gateway.site import values as v
from gateway.site.connection import Metered, Renewable, Source
from gateway.site.detail import BatteryDetail, PvDetail, WindDetail, check_efficiency_curve
from gateway.site.dryer import Dryer
from gateway.site.network import PowerFactor, Zip
from gateway.site.reservoir import Reservoir

GRID = "grid"  # the grid's name among the assets of a plan or trace
PV_COLUMN = "pv_kw_per_kwp"
SUN_COLUMNS = (PV_COLUMN, "ghi_w_m2")
WIND_COLUMNS = ("wind_kw", "wind_m_s")


class Pv(Renewable, frozen=True, kw_only=True):
    """A [[pv]] table: one PV array."""

    peak_kw: v.Size
    tilt_deg: v.Tilt | None = None
    azimuth_deg: v.Azimuth | None = None
    model: PvDetail | None = None

    surge = 1.5

    @property
    def size(self) -> float:
        """Its peak power, in kW."""
        return self.peak_kw

    @property
    def summary(self) -> str:
        """Its line in `mgw check`."""
        return f"{self.peak_kw:g} kW peak"

    @property
    def columns(self) -> tuple[str, ...]:
        """The series columns that can give its power, best first."""
        return SUN_COLUMNS


class Wind(Renewable, frozen=True, kw_only=True):
    """A [[wind]] table: one wind turbine."""

    rated_kw: v.Size
    power_curve: v.PowerCurve | None = None
    model: WindDetail | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        curve = self.power_curve or ()
        if any(later[0] <= earlier[0] for earlier, later in pairwise(curve)):
            raise ValueError("the wind speeds of power_curve must rise from pair to pair. Sort them")
        if any(kw > self.rated_kw for _, kw in curve):
            raise ValueError(f"power_curve goes above rated_kw = {self.rated_kw:g}. Give its power in kW")

    @property
    def size(self) -> float:
        """Its rating, in kW."""
        return self.rated_kw

    @property
    def columns(self) -> tuple[str, ...]:
        """The series columns that can give its power, best first."""
        return WIND_COLUMNS


class Battery(Reservoir, frozen=True, kw_only=True):
    """A [[battery]] table: one bank with its inverter. Its power is positive in discharge."""

    charge_kw: v.Amount
    discharge_kw: v.Amount
    charge_efficiency: v.Efficiency
    discharge_efficiency: v.Efficiency
    full_charge_every_days: v.Days | None = None
    bms: v.Name | None = None
    grid_forming: v.Switch = False
    low_voltage_v: v.Size | None = None
    efficiency_curve: v.EfficiencyCurve | None = None
    model: BatteryDetail | None = None

    device_keys = ("device", "bms")
    surge = 3.0  # its limits may be set well below its inverter's

    def __post_init__(self) -> None:
        super().__post_init__()
        check_efficiency_curve(self.efficiency_curve)
        self.check_needs("grid_forming", "device")
        self.check_needs("low_voltage_v", "bms" if self.bms else "device")

    @property
    def size(self) -> float:
        """The larger of its charge and discharge limits, in kW."""
        return max(self.charge_kw, self.discharge_kw)

    @property
    def summary(self) -> str:
        """Its line in `mgw check`."""
        return f"{self.capacity_kwh:g} kWh, used from {self.soc_min_pct:g} to {self.soc_max_pct:g} %"

    @property
    def output_efficiency(self) -> float:
        """The share of its stored energy that it can give to the bus."""
        return self.discharge_efficiency

    def drawn_kw(self, kw: float) -> float:
        """The power that leaves the cells while it gives `kw` to the bus. Both are negative in charging."""
        return kw / self.discharge_efficiency if kw > 0 else kw * self.charge_efficiency


class Genset(Source, frozen=True, kw_only=True):
    """A [[genset]] table: one generating set, with its fuel curve, minimum times and start sequence."""

    name: v.Name
    rated_kw: v.Size
    min_kw: v.Amount
    fuel_idle_l_per_h: v.Amount
    fuel_l_per_kwh: v.Amount
    fuel_price_per_l: v.Money
    co2_kg_per_l: v.Amount = 2.68  # diesel
    start_cost: v.Money = 0.0
    min_run_min: v.Minutes = 0.0
    min_stop_min: v.Minutes = 0.0
    tank_l: v.Size | None = None
    fuel_initial_l: v.Amount | None = None
    refuel_every_days: v.Days | None = None
    quiet_hours: v.Windows = ()
    quiet_strict: v.Switch = False
    switch: v.Name | None = None
    start_timeout_s: v.Seconds = 120.0
    start_attempts: v.Attempts = 3
    start_rest_s: v.Seconds = 120.0
    warm_up_s: v.Pause = 0.0
    cool_down_s: v.Pause = 0.0

    device_keys = ("device", "switch")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_at_most("min_kw", "rated_kw")
        self.check_needs("fuel_initial_l", "tank_l")
        self.check_at_most("fuel_initial_l", "tank_l")
        self.check_needs("refuel_every_days", "tank_l")
        self.check_needs("quiet_strict", "quiet_hours")

    @property
    def size(self) -> float:
        """Its rating, in kW."""
        return self.rated_kw

    @property
    def summary(self) -> str:
        """Its line in `mgw check`."""
        return f"{self.min_kw:g} to {self.rated_kw:g} kW, {self.litres_per_h(self.rated_kw):.3g} l/h at most"

    def litres_per_h(self, kw: float) -> float:
        """Return its fuel use while it runs at this output."""
        return self.fuel_idle_l_per_h + self.fuel_l_per_kwh * kw

    @property
    def marginal_cost_per_kwh(self) -> float:
        """The fuel cost of one more kWh while it runs."""
        return self.fuel_l_per_kwh * self.fuel_price_per_l

    @property
    def full_load_cost_per_kwh(self) -> float:
        """The fuel cost per kWh at its rating, with the idle fuel included."""
        return self.litres_per_h(self.rated_kw) * self.fuel_price_per_l / self.rated_kw

    @property
    def start_fuel_l(self) -> float | None:
        """Litres at the start of a plan or emulation; None where no tank is modelled."""
        return self.tank_l if self.fuel_initial_l is None else self.fuel_initial_l


class Load(Metered, frozen=True, kw_only=True):
    """A [[load]] table: one load, with the cost of not serving it. Its demand is positive."""

    name: v.Name
    unserved_cost_per_kwh: v.Money
    column: v.Name = "load_kw"
    scale: v.Scale = 1.0
    power_factor: PowerFactor | None = None
    zip: Zip | None = None
    process: v.Text | None = None
    model: Dryer | None = None
    switch: v.Name | None = None

    device_keys = ("device", "switch")
    surge = 1.5  # times all that could supply it

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_needs("model", "process")
        if self.column.lower() in ("time", *SUN_COLUMNS, *WIND_COLUMNS, "temp_c"):
            raise ValueError(f'column = "{self.column}" is not a load. Name a column such as "load_kw"')

    @property
    def size(self) -> float:
        """Its scale, since a load has no rating."""
        return self.scale

    @property
    def summary(self) -> str:
        """Its line in `mgw check`."""
        return f"{self.scale:g} x {self.column}, {self.unserved_cost_per_kwh:g} a kWh if shed"


class _Line:
    """The traits of a line that carries power to and from the site."""

    __slots__ = ()
    import_kw: float
    export_kw: float

    two_way = True
    surge = 3.0

    @property
    def size(self) -> float:
        return max(self.import_kw, self.export_kw)

    @property
    def summary(self) -> str:
        return f"{self.import_kw:g} kW in, {self.export_kw:g} kW out"


class Grid(_Line, Source, frozen=True, kw_only=True):
    """The [grid] table: the utility connection, with its limits and tariffs. Import is positive."""

    import_kw: v.Amount
    import_price_per_kwh: v.DailyPrice
    export_kw: v.Amount = 0.0
    export_price_per_kwh: v.DailyPrice = ((0, 0.0),)
    co2_kg_per_kwh: v.DailyFactor = ((0, 0.0),)


class Tie(_Line, Metered, frozen=True, kw_only=True):
    """This site's end of a line to a neighbour. Import is positive."""

    name: v.Name
    import_kw: v.Amount
    export_kw: v.Amount

    # On a network it carries active power alone.
    rated_kva = min_power_factor = voltage_control = None
