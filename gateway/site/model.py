"""The site file as frozen types. docs/site-file.md explains each key."""

from itertools import pairwise
from pathlib import Path

from msgspec import Struct

from gateway.site import values as v
from gateway.site.ac import Ac
from gateway.site.connection import Metered, Source
from gateway.site.controllers import Controller, Laws
from gateway.site.detail import BatteryDetail, Emulation, PvDetail, WindDetail, check_efficiency_curve
from gateway.site.device import Device
from gateway.site.dryer import Dryer
from gateway.site.hydrogen import Hydrogen
from gateway.site.learning import Learning
from gateway.site.network import Network, PowerFactor, Zip
from gateway.site.reservoir import Reservoir
from gateway.site.sync import Sync
from gateway.site.tables import Table
from gateway.site.web import Web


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
    fallback: v.Rule = "load-following"  # for a planning strategy that has no usable plan
    co2_price_per_kg: v.Money = 0.0  # steers the plan, and is not in a reported cost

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


class Pv(Source, frozen=True, kw_only=True):
    name: v.Name
    peak_kw: v.Size
    tilt_deg: v.Tilt | None = None
    azimuth_deg: v.Azimuth | None = None
    efficiency_curve: v.EfficiencyCurve | None = None
    model: PvDetail | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_efficiency_curve(self.efficiency_curve)

    @property
    def size(self) -> float:
        return self.peak_kw


class Wind(Source, frozen=True, kw_only=True):
    name: v.Name
    rated_kw: v.Size
    power_curve: v.PowerCurve | None = None
    efficiency_curve: v.EfficiencyCurve | None = None
    model: WindDetail | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_efficiency_curve(self.efficiency_curve)
        curve = self.power_curve or ()
        if any(later[0] <= earlier[0] for earlier, later in pairwise(curve)):
            raise ValueError("the wind speeds of power_curve must rise from pair to pair. Sort them")
        if any(kw > self.rated_kw for _, kw in curve):
            raise ValueError(f"power_curve goes above rated_kw = {self.rated_kw:g}. Give its power in kW")

    @property
    def size(self) -> float:
        return self.rated_kw


class Battery(Reservoir, frozen=True, kw_only=True):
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

    def __post_init__(self) -> None:
        super().__post_init__()
        check_efficiency_curve(self.efficiency_curve)
        self.check_needs("grid_forming", "device")
        self.check_needs("low_voltage_v", "bms" if self.bms else "device")

    @property
    def size(self) -> float:
        return max(self.charge_kw, self.discharge_kw)


class Genset(Source, frozen=True, kw_only=True):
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

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_at_most("min_kw", "rated_kw")
        self.check_needs("fuel_initial_l", "tank_l")
        self.check_at_most("fuel_initial_l", "tank_l")
        self.check_needs("refuel_every_days", "tank_l")
        self.check_needs("quiet_strict", "quiet_hours")

    @property
    def size(self) -> float:
        return self.rated_kw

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


class Load(Metered, frozen=True, kw_only=True):
    name: v.Name
    unserved_cost_per_kwh: v.Money
    column: v.Name = "load_kw"
    scale: v.Scale = 1.0
    power_factor: PowerFactor | None = None
    zip: Zip | None = None
    process: v.Text | None = None
    model: Dryer | None = None
    switch: v.Name | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_needs("model", "process")
        if self.column.lower() in ("time", "pv_kw_per_kwp", "wind_kw", "wind_m_s", "ghi_w_m2", "temp_c"):
            raise ValueError(f'column = "{self.column}" is not a load. Name a column such as "load_kw"')

    @property
    def size(self) -> float:
        return self.scale


class Grid(Source, frozen=True, kw_only=True):
    import_kw: v.Amount
    import_price_per_kwh: v.DailyPrice
    export_kw: v.Amount = 0.0
    export_price_per_kwh: v.DailyPrice = ((0, 0.0),)
    co2_kg_per_kwh: v.DailyFactor = ((0, 0.0),)

    @property
    def size(self) -> float:
        return max(self.import_kw, self.export_kw)


class Tie(Metered, frozen=True, kw_only=True):
    """This site's end of a line to a neighbour. Import is positive."""

    name: v.Name
    import_kw: v.Amount
    export_kw: v.Amount

    @property
    def size(self) -> float:
        return max(self.import_kw, self.export_kw)


class Storage(Table, frozen=True, kw_only=True):
    path: v.Text | None = None
    sample_s: v.SamplePeriod = 60
    max_mb: v.Megabytes = 1000.0


GRID = "grid"  # the grid's name among the assets of a plan or trace
Asset = Pv | Wind | Battery | Genset | Hydrogen | Load


class Site(Struct, frozen=True, kw_only=True):
    """A whole site file. All fields before `source` are named after its tables."""

    site: Place
    dispatch: Dispatch = Dispatch()
    controller: Controller = Controller()
    pv: tuple[Pv, ...] = ()
    wind: tuple[Wind, ...] = ()
    battery: tuple[Battery, ...] = ()
    genset: tuple[Genset, ...] = ()
    hydrogen: tuple[Hydrogen, ...] = ()
    load: tuple[Load, ...] = ()
    grid: Grid | None = None
    tie: tuple[Tie, ...] = ()
    network: Network | None = None
    device: tuple[Device, ...] = ()
    ac: Ac = Ac()
    sync: Sync | None = None
    store: Storage = Storage()
    web: Web = Web()
    forecast: Learning = Learning()
    emulator: Emulation = Emulation()
    source: Path = Path("site.toml")
    laws: Laws = Laws()
    network_texts: tuple[tuple[Path, str], ...] = ()  # its files as they were when checked

    @property
    def folder(self) -> Path:
        """Where the file's relative paths start."""
        return self.source.parent

    @property
    def store_folder(self) -> Path:
        return store_folder(self.source, self.store.path)

    @property
    def rehearsal_folder(self) -> Path:
        return rehearsal_store(self.store_folder).parent

    @property
    def renewables(self) -> tuple[Pv | Wind, ...]:
        return (*self.pv, *self.wind)

    @property
    def dearest_load_per_kwh(self) -> float:
        """The loads of this unserved cost are shed last."""
        return max((load.unserved_cost_per_kwh for load in self.load), default=0.0)

    @property
    def formers_kw(self) -> float:
        """The rating of all that can form an island."""
        return sum(source.size for source in (*self.battery, *self.genset))

    @property
    def assets(self) -> tuple[Asset, ...]:
        return (*self.renewables, *self.battery, *self.genset, *self.hydrogen, *self.load)

    @property
    def connected(self) -> dict[str, Metered]:
        """By name, all that has a place on the network."""
        named: dict[str, Metered] = {asset.name: asset for asset in self.assets}
        return named | ({GRID: self.grid} if self.grid else {}) | {tie.name: tie for tie in self.tie}

    @property
    def asset_names(self) -> list[str]:
        return [asset.name for asset in self.assets] + ([GRID] if self.grid else [])


def store_folder(source: Path, path: str | None) -> Path:
    return source.parent / (path or f"{source.stem}.store")


def rehearsal_store(real_store: Path) -> Path:
    return real_store / "rehearsal" / "store"
