"""From the devices' values to one view of the plant, with gaps filled on the safe side."""

from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from gateway.secondary.estimation.ac_bus import Bus, bus_of
from gateway.secondary.estimation.battery import BatteryEstimator
from gateway.secondary.estimation.genset import Feedback
from gateway.secondary.estimation.powers import Readings, completed_kw, imbalance_kw, metered_kw
from gateway.secondary.estimation.tank import TankEstimator
from gateway.secondary.estimation.voltages import metered_pu
from gateway.secondary.plant import BatteryReading
from gateway.site.assets import GRID, Genset
from gateway.site.model import Site
from gateway.site.tank import TankStore
from gateway.site.wiring import Wiring

_PEAK_HALF_LIFE_S = 3 * 86400
_SHED_HALF_LIFE_S = 3600  # or a load that was shed at its peak would never fit again
_DARK_SHARE = 0.01  # of the guess for an unseen load
_STRAINED = 1.1
_UNEXPLAINED_SHARE = 0.2  # of all that flows: more than losses and meters that are read apart
_UNSEEN_LOAD_SHARE = 0.3  # of the gensets' or batteries' rating, for loads that have never been read


@dataclass(frozen=True)
class PlantEstimate:
    """Mappings are keyed by asset."""

    measured_kw: Mapping[str, float]  # an asset that neither meter nor balance gives is absent
    power_kw: Mapping[str, float]  # each load's demand and each renewable's output, guessed if need be
    batteries: Mapping[str, BatteryReading]
    gensets: Mapping[str, Feedback]
    fuel_l: Mapping[str, float]
    blind: frozenset[str]  # batteries whose SoC is a guess
    curtailed: frozenset[str]
    grid_available: bool
    bus: Bus | None = None  # None while no node answers
    tank_pct: Mapping[str, float] = field(default_factory=dict)
    blind_tanks: frozenset[str] = frozenset()  # whose level is a guess
    voltage_pu: Mapping[str, float] = field(default_factory=dict)  # on a network
    starved: frozenset[str] = frozenset()  # loads that get less than they want, though not shed


class Estimator:
    def __init__(self, site: Site, wiring: Wiring, soc_pct: Mapping[str, float]) -> None:
        self._site, self._wiring = site, wiring
        self._banks = {bank.name: BatteryEstimator(bank, soc_pct.get(bank.name)) for bank in site.battery}
        self._tanks = {store.name: TankEstimator() for store in site.tanks}
        self._recent: dict[str, deque[float]] = {name: deque(maxlen=3) for name in wiring.kinds}
        rated_kw = max((asset.size for asset in site.genset or site.battery), default=0.0)
        self._unseen_kw = _UNSEEN_LOAD_SHARE * rated_kw / max(1, len(site.load))
        self._peak_kw: dict[str, float] = {}
        self._demand_kw: dict[str, float] = {}
        self._last: Readings = {}

    def carry_on_from(self, old: "Estimator") -> None:
        """After a reload, what was learnt about each asset that is still there."""
        for name, watch in self._banks.items():
            if name in old._banks:
                self._banks[name], old._banks[name].bank = old._banks[name], watch.bank
        self._tanks |= {name: watch for name, watch in old._tanks.items() if name in self._tanks}
        self._recent |= {name: recent for name, recent in old._recent.items() if name in self._recent}
        self._peak_kw, self._demand_kw = old._peak_kw, old._demand_kw

    def estimate(
        self, readings: Readings, now_s: float, step_s: float, *, off: Collection[str]
    ) -> PlantEstimate:
        """`off` names the loads that are disconnected and the machines that are not asked to run."""
        site, wiring = self._site, self._wiring
        # A gauge that is stuck, on a device whose other values stand still too: all of them are old.
        gauges = {
            device for name, watch in self._banks.items() if watch.stuck for device in wiring.gauges[name]
        }
        moving = {
            d: values for d, values in readings.items() if d not in gauges or values != self._last.get(d)
        }
        self._last = readings
        metered = metered_kw(wiring, moving)
        kw = self._completed_kw(metered, off)
        steady = self._steadied(kw)
        power_kw = {source.name: max(0.0, steady.get(source.name, 0.0)) for source in site.renewables}
        bus = bus_of(site, wiring, readings)
        dark = self._is_dark(steady) or (bus is not None and not bus.live)
        # In a blackout the meters show no load, and from banks at their limit only the part that is served.
        strained = (
            0
            < 0.98 * sum(b.discharge_kw for b in site.battery)
            <= sum(steady.get(b.name, 0) for b in site.battery)
        )
        for load in site.load:
            demand_kw = self._demand(load.name, {} if dark else steady, step_s, off)
            power_kw[load.name] = max(demand_kw, self._unseen_kw * dark) * (_STRAINED if strained else 1.0)
        batteries = self._batteries(readings, kw, power_kw, now_s, step_s, off)
        blind = frozenset(name for name, watch in self._banks.items() if watch.blind)
        if len(blind) < len(batteries):
            # The others can be relied on, so there is no need to guess.
            batteries |= {
                name: replace(batteries[name], charge_limit_kw=0, discharge_limit_kw=0) for name in blind
            }
        engines = {genset.name: self._engine_values(genset, readings) for genset in site.genset}
        return PlantEstimate(
            kw,
            power_kw,
            batteries,
            {
                genset.name: self._feedback(genset, engines[genset.name], steady, dark=dark)
                for genset in site.genset
            },
            {
                genset.name: genset.tank_l * min(engines[genset.name]["fuel_pct"], 100) / 100
                for genset in site.genset
                if genset.tank_l and "fuel_pct" in engines[genset.name]
            },
            blind,
            self._curtailed(readings, steady, batteries),
            bus.breaker.feeds
            if bus and bus.breaker
            else abs(steady.get(GRID, 0.0)) > 0.1
            or (self._grid_is_said_up(readings) and not (dark and site.grid)),
            bus,
            {store.name: self._tank_pct(store, readings, kw, step_s, off) for store in site.tanks},
            frozenset(name for name, watch in self._tanks.items() if watch.blind),
            metered_pu(site, readings),
            frozenset(load.name for load in site.load if dark or strained),
        )

    def _completed_kw(self, metered: Mapping[str, float], off: Collection[str]) -> dict[str, float]:
        """An unread machine that is not asked to run gives nothing, unless the meters show that one must."""
        site, wiring = self._site, self._wiring
        kw = completed_kw(site, wiring, metered, [load.name for load in site.load if load.name in off])
        if len(kw) == len(wiring.kinds):
            return kw
        assumed = completed_kw(site, wiring, metered, off)
        flowing_kw = sum(map(abs, assumed.values()))
        unexplained = imbalance_kw(wiring, assumed) < -max(
            _UNEXPLAINED_SHARE * flowing_kw, self._unseen_kw / 10
        )
        return kw if unexplained and len(assumed) == len(wiring.kinds) else assumed

    def _tank_pct(
        self,
        store: TankStore,
        readings: Readings,
        kw: Mapping[str, float],
        step_s: float,
        off: Collection[str],
    ) -> float:
        own = self._wiring.own[store.name]
        given_kw = kw.get(store.name, 0.0 if store.name in off else store.discharger.rated_kw)
        gauged = readings.get(own.gauge or "", {}).get(own.level)
        return self._tanks[store.name].level_pct(store, gauged, given_kw, step_s)

    def _is_dark(self, steady: Mapping[str, float]) -> bool:
        """Nothing flows, and the batteries are spent."""
        site = self._site
        spent = all(
            watch.soc_pct <= watch.bank.soc_min_pct and not watch.blind for watch in self._banks.values()
        )
        loads_kw = [abs(steady[load.name]) for load in site.load if load.name in steady]
        return bool(loads_kw) and spent and sum(loads_kw) < _DARK_SHARE * self._unseen_kw

    def _grid_is_said_up(self, readings: Readings) -> bool:
        """A meter that is silent may have lost its supply with the grid."""
        grid = self._site.grid
        if grid is None:
            return True
        own = readings.get(grid.device or "", {})
        inverters = (readings.get(bank.device or "", {}) for bank in self._site.battery)
        if "grid_present" not in own and "voltage_v" in own:
            return own["voltage_v"] > 50
        said = [values["grid_present"] for values in (own, *inverters) if "grid_present" in values]
        return bool(said[0]) if said else bool(own) or not grid.device

    def _steadied(self, kw: Mapping[str, float]) -> dict[str, float]:
        """The median of three ticks, so that no lone spike starts a genset or sheds a load."""
        for name, recent in self._recent.items():
            if name in kw:
                recent.append(kw[name])
            elif recent:
                recent.popleft()
        return {name: sorted(recent)[len(recent) // 2] for name, recent in self._recent.items() if recent}

    def _demand(self, name: str, steady: Mapping[str, float], step_s: float, off: Collection[str]) -> float:
        if name in off:
            kept = 0.5 ** (step_s / _SHED_HALF_LIFE_S)
            self._demand_kw[name] = self._demand_kw.get(name, self._unseen_kw) * kept
            self._recent[name].clear()
        elif name in steady:
            self._demand_kw[name] = max(0.0, steady[name])
            faded_kw = self._peak_kw.get(name, 0.0) * 0.5 ** (step_s / _PEAK_HALF_LIFE_S)
            self._peak_kw[name] = max(faded_kw, steady[name])
        else:
            self._demand_kw[name] = self._peak_kw.get(name, self._unseen_kw)
        return self._demand_kw[name]

    def _batteries(
        self,
        readings: Readings,
        kw: Mapping[str, float],
        power_kw: Mapping[str, float],
        now_s: float,
        step_s: float,
        off: Collection[str],
    ) -> dict[str, BatteryReading]:
        site = self._site
        lacking_kw = (
            sum(power_kw[load.name] for load in site.load if load.name not in off)
            - sum(power_kw[source.name] for source in site.renewables)
            - sum(kw.get(genset.name, 0 if genset.name in off else genset.rated_kw) for genset in site.genset)
            - sum(kw.get(name, 0.0) for name in (GRID, *self._tanks, *(tie.name for tie in site.tie)))
        )
        capacity_kwh = sum(bank.capacity_kwh for bank in site.battery)
        return {
            bank.name: self._banks[bank.name].reading(
                [readings[name] for name in (bank.bms, bank.device) if name and name in readings],
                kw.get(bank.name, lacking_kw * bank.capacity_kwh / capacity_kwh),
                now_s,
                step_s,
            )
            for bank in site.battery
        }

    def _engine_values(self, genset: Genset, readings: Readings) -> dict[str, float]:
        values: dict[str, float] = {}
        for device in dict.fromkeys((genset.device, self._wiring.switches.get(genset.name))):
            if device and device in readings:
                given = dict(readings[device])
                if self._wiring.models[device].measures != "genset":
                    given["fault"] = given.get("genset_fault", 0.0)  # an inverter's own is not the engine's
                values |= given
        return values

    def _feedback(
        self, genset: Genset, values: Mapping[str, float], steady: Mapping[str, float], *, dark: bool
    ) -> Feedback:
        least_kw = max(0.03 * genset.rated_kw, 0.25 * genset.min_kw)
        turning: bool | None = None
        if "running" in values:
            turning = bool(values["running"])
        elif steady.get(genset.name, 0.0) > least_kw:
            turning = True
        elif genset.name in steady:
            # No output proves a standstill only while there is something for the genset to do.
            banks = self._site.battery
            busy = sum(steady.get(bank.name, 0.0) for bank in banks) > 0.01 * genset.rated_kw
            turning = False if busy or dark or not banks else None
        return Feedback(
            turning, bool(values.get("auto", 1)), bool(values.get("fault")), bool(values.get("own_start"))
        )

    def _curtailed(
        self, readings: Readings, steady: Mapping[str, float], batteries: Mapping[str, BatteryReading]
    ) -> frozenset[str]:
        site = self._site
        saturated = all(
            batteries[bank.name].soc_pct >= bank.soc_max_pct - 1
            or -steady.get(bank.name, 0.0) >= 0.95 * _charge_kw(bank.charge_kw, batteries[bank.name])
            for bank in site.battery
        ) and -steady.get(GRID, 0.0) >= 0.95 * (site.grid.export_kw if site.grid else 0.0)
        return frozenset(
            source.name
            for source in site.renewables
            if steady.get(source.name, 0.0) > 0
            and readings.get(source.device or "", {}).get("curtailed", saturated)
        )


def _charge_kw(rated_kw: float, reading: BatteryReading) -> float:
    return rated_kw if reading.charge_limit_kw is None else min(rated_kw, reading.charge_limit_kw)
