"""What a site file may say about its machines beyond the cost model. See docs/methods/detailed-plant.md."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta

from gateway.site import values as v
from gateway.site.tables import Table

Pairs = tuple[tuple[float, float], ...]
NOISE_BOUND = 3.0  # standard deviations; no reading is further out
_USUAL_DRIFT_MAX_PCT = 5.0


def _between(low: float, high: float, what: str, example: float) -> Meta:
    return Meta(description=f"{what} from {low:,} to {high:,}, such as {example:g}", ge=low, le=high)


Amperes = Annotated[float, _between(0.01, 1000, "amperes", 8.2)]
Volts = Annotated[float, _between(0.1, 2000, "volts", 48)]
Ohms = Annotated[float, _between(0, 1000, "ohms", 0.015)]
TimeConstant = Annotated[float, _between(0.1, 100_000, "seconds", 30)]
WindSpeed = Annotated[float, _between(0, 120, "metres a second", 3)]
VoltageCurve = Annotated[
    tuple[tuple[v.Percent, Volts], ...],
    Meta(description="pairs of SoC in % and volts, such as [[0, 46.3], [100, 51.1]]", min_length=2),
]
Chemistry = Annotated[
    Literal["lfp", "lead-acid"], Meta(description='"lfp" or "lead-acid"', extra={"parse": v.word})
]


def check_efficiency_curve(curve: Pairs | None) -> None:
    """Raise ValueError unless the loads are rising percentages, and more input gives more output."""
    pairs = curve or ()
    if any(load_pct == 0 for load_pct, _ in pairs):
        raise ValueError("efficiency_curve has a pair at 0 % load, which has no efficiency. Remove it")
    if pairs and max(pairs)[0] <= 1:
        raise ValueError("the loads of efficiency_curve look like fractions. Write 50 for 50 %")
    for (low_pct, low), (high_pct, high) in pairwise(pairs):
        if high_pct <= low_pct:
            raise ValueError("the loads of efficiency_curve must rise from pair to pair. Sort them")
        if high_pct / high <= low_pct / low or high_pct * high <= low_pct * low:
            raise ValueError(
                f"efficiency_curve changes so steeply from {low_pct:g} to {high_pct:g} % that more power "
                "would come out for less going in. Check those two pairs"
            )


class PvDetail(Table, frozen=True, kw_only=True):
    """A [pv.model] table: one panel's datasheet, at 1000 W/m2 and 25 degrees."""

    isc_a: Amperes
    voc_v: Volts
    imp_a: Amperes
    vmp_v: Volts
    isc_pct_per_c: Annotated[float, _between(-0.2, 0.6, "% of isc_a a degree", 0.05)] = 0.05
    voc_pct_per_c: Annotated[float, _between(-0.9, -0.15, "% of voc_v a degree", -0.33)] = -0.33
    noct_c: Annotated[float, _between(20, 70, "degrees Celsius", 45)] = 45.0
    loss_pct: Annotated[float, _between(0, 90, "a percentage", 16)] = 16.0

    def __post_init__(self) -> None:
        # A diode's curve can be laid through any point within these shares, and real panels lie within them.
        for key, end_key, most in (("imp_a", "isc_a", 0.99), ("vmp_v", "voc_v", 0.92)):
            value, end = getattr(self, key), getattr(self, end_key)
            if not 0.6 <= value / end <= most:
                raise ValueError(
                    f"no panel has {key} = {value:g} with {end_key} = {end:g}: it is always 60 to "
                    f"{100 * most:.0f} % of it. Copy both from the datasheet's STC column"
                )


class WindDetail(Table, frozen=True, kw_only=True):
    """A [wind.model] table: the turbine's rotor and its wind speed limits."""

    rotor_diameter_m: Annotated[float, _between(0.3, 300, "metres", 7)]
    peak_cp: Annotated[float, _between(0.05, 0.59, "a fraction", 0.35)] = 0.48
    inertia_kg_m2: Annotated[float, _between(0.001, 10**10, "kg m2", 120)] | None = None
    friction_nm_s: Annotated[float, _between(0, 10**8, "N m s", 0.5)] = 0.0
    air_density_kg_m3: Annotated[float, _between(0.5, 1.6, "kg/m3", 1.225)] = 1.225
    cut_in_m_s: WindSpeed = 3.0
    cut_out_m_s: WindSpeed = 25.0

    def __post_init__(self) -> None:
        self.check_at_most("cut_in_m_s", "cut_out_m_s")


@dataclass(frozen=True)
class _Typical:
    """Round figures for a chemistry. Volts are a cell's; a drop is its share of nominal_v at 1 C."""

    cell_v: float
    cells: int
    voltage_curve: Pairs
    min_v: float
    max_v: float
    drops: tuple[float, float, float]  # in series, fast, slow
    fast_s: float
    slow_s: float
    available_pct: float
    recovery_h: float


_LFP_CURVE = ((0, 2.8), (5, 3.1), (10, 3.2), (20, 3.25), (40, 3.29), (70, 3.32), (95, 3.34), (100, 3.42))
_TYPICAL = {
    "lfp": _Typical(3.2, 16, _LFP_CURVE, 2.75, 3.55, (0.025, 0.008, 0.012), 30, 600, 90, 0.25),
    "lead-acid": _Typical(2.0, 24, ((0, 1.93), (100, 2.13)), 1.8, 2.4, (0.08, 0.05, 0.15), 20, 1200, 50, 1.2),
}


@dataclass(frozen=True)
class Circuit:
    """A battery's equivalent circuit: its [battery.model], with typical values for the missing keys."""

    nominal_v: float
    voltage_curve: Pairs  # from 0 to 100 %
    min_v: float
    max_v: float
    series_ohm: float
    branches: Pairs  # (ohms, seconds)
    available_pct: float
    recovery_h: float

    def area_v(self, up_to_pct: float = 100.0) -> float:
        """The integral of the rest voltage over the share of charge. Over all of it, that is its mean."""
        area = 0.0
        for (low_pct, low_v), (high_pct, high_v) in pairwise(self.voltage_curve):
            width_pct = max(0.0, min(up_to_pct, high_pct) - low_pct)
            area += width_pct * (low_v + (high_v - low_v) * width_pct / (high_pct - low_pct) / 2) / 100
        return area


class BatteryDetail(Table, frozen=True, kw_only=True):
    """A [battery.model] table. A key that is left out takes what is typical of the chemistry."""

    chemistry: Chemistry
    nominal_v: Volts | None = None
    voltage_curve: VoltageCurve | None = None
    min_v: Volts | None = None
    max_v: Volts | None = None
    series_ohm: Ohms | None = None
    fast_ohm: Ohms | None = None
    fast_s: TimeConstant | None = None
    slow_ohm: Ohms | None = None
    slow_s: TimeConstant | None = None
    available_pct: Annotated[float, _between(5, 100, "a percentage", 50)] | None = None
    recovery_h: Annotated[float, _between(0.01, 100, "hours", 1.2)] | None = None

    def __post_init__(self) -> None:
        circuit = self.circuit(capacity_kwh=1.0)
        curve, nominal_v = circuit.voltage_curve, circuit.nominal_v
        if (curve[0][0], curve[-1][0]) != (0, 100) or any(
            later[0] <= earlier[0] or later[1] < earlier[1] for earlier, later in pairwise(curve)
        ):
            raise ValueError("voltage_curve must run from 0 to 100 %, and its volts never fall. Sort it")
        volts = {"voltage_curve": (curve[0][1], curve[-1][1]), "min_v": (circuit.min_v,)}
        for key, values in (volts | {"max_v": (circuit.max_v,)}).items():
            if not all(0.7 <= value / nominal_v <= 1.35 for value in values):
                raise ValueError(
                    f"{key} is far from nominal_v = {nominal_v:g}. Give both for the whole bank, not a cell"
                )
        if not circuit.min_v < circuit.area_v() < circuit.max_v:
            raise ValueError(
                f"the bank rests at about {circuit.area_v():.3g} V, which is not between "
                f"min_v = {circuit.min_v:g} and max_v = {circuit.max_v:g}. Widen them"
            )

    def circuit(self, capacity_kwh: float) -> Circuit:
        """Return the equivalent circuit of a bank of this capacity."""
        usual = _TYPICAL[self.chemistry]
        nominal_v = self.nominal_v or usual.cell_v * usual.cells
        cells = nominal_v / usual.cell_v
        series_ohm, fast_ohm, slow_ohm = (
            drop * nominal_v**2 / (1000 * capacity_kwh) if ohm is None else ohm
            for ohm, drop in zip((self.series_ohm, self.fast_ohm, self.slow_ohm), usual.drops, strict=True)
        )
        return Circuit(
            nominal_v,
            self.voltage_curve or tuple((pct, cells * volts) for pct, volts in usual.voltage_curve),
            self.min_v or cells * usual.min_v,
            self.max_v or cells * usual.max_v,
            series_ohm,
            ((fast_ohm, self.fast_s or usual.fast_s), (slow_ohm, self.slow_s or usual.slow_s)),
            self.available_pct or usual.available_pct,
            self.recovery_h or usual.recovery_h,
        )


class Emulation(Table, frozen=True, kw_only=True):
    """The [emulator] table: the errors of the instruments. Noise is a standard deviation."""

    power_noise_pct: Annotated[float, _between(0, 10, "% of the reading", 1)] = 0.0
    soc_noise_pct: Annotated[float, _between(0, 5, "points of SoC", 0.3)] = 0.0
    soc_drift_pct_per_day: Annotated[float, _between(-20, 20, "points of SoC a day", 0.5)] = 0.0
    soc_drift_max_pct: Annotated[float, _between(0.1, 30, "points of SoC", 5)] | None = None
    soc_margin_pct: Annotated[float, _between(0, 45, "points of SoC", 5)] | None = None
    seed: Annotated[int, Meta(description="a whole number, 0 or more", ge=0)] | None = None

    def __post_init__(self) -> None:
        self.check_needs("soc_drift_max_pct", "soc_drift_pct_per_day")
        self.check_needs("seed", "soc_noise_pct" if self.soc_noise_pct else "power_noise_pct")

    @property
    def furthest_drift_pct(self) -> float:
        """The limit of the SoC reading's drift, in points. Positive reads high."""
        rate, most = self.soc_drift_pct_per_day, self.soc_drift_max_pct or _USUAL_DRIFT_MAX_PCT
        return most if rate > 0 else -most if rate < 0 else 0.0
