"""The last resort: while the loads are dark or about to be, a genset runs. It depends on no plan."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

from gateway.secondary.actuation.overrides import Overrides
from gateway.secondary.estimation.estimator import PlantEstimate
from gateway.secondary.plant import AssetReading, BatteryReading, GensetReading, of_kind
from gateway.site.assets import Battery
from gateway.site.model import Site

_FIRST_HOLD_S, _LONGEST_HOLD_S = (
    600,
    4 * 3600,
)  # for which the site must look sound before the genset may stop
_BLACK_START_S = 45  # nodes restore a dead bus themselves, and get their chance first
_UNSEEN_S = 60
_FORGOTTEN_AFTER_S = 6 * 3600
_WORKS_SHARE = 0.02  # of a bank's rating: power that flows through it shows that it is connected
_NEARLY_FULL_PCT = 5  # under its ceiling, where a sound bank may take no charge
_MARGIN_PCT = 2  # above the floor
_SUN_SHARE = 1.2  # of the load: less sun than this does not carry it alone


class LastResort:
    """Says when a genset must run whatever the strategy, and which banks cannot be counted on meanwhile.

    Whether one may start is the genset sequence's to say: a person's stop, a panel out of auto and a
    controller's shutdown always hold.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self.active = False  # since a blackout
        self.at_risk = False  # nothing but a genset could carry the load
        self.unproven: frozenset[str] = frozenset()  # banks that have not worked since the blackout
        self._dark_s = self._unseen_s = math.inf  # since when
        self._sound_s = math.inf  # since when the site could have done without the genset
        self._ended_s, self._hold_s = -math.inf, _FIRST_HOLD_S

    def carry_on_from(self, old: Self) -> None:
        """Takes over the state of the one that a reload replaces."""
        self.active, self._ended_s, self._hold_s = old.active, old._ended_s, old._hold_s
        self.unproven = old.unproven.intersection(bank.name for bank in self._site.battery)

    def update(self, estimate: PlantEstimate, now_s: float) -> None:
        """Takes one tick's estimate."""
        site, kw = self._site, estimate.measured_kw
        self._dark_s = min(self._dark_s, now_s) if estimate.dark else math.inf
        self._unseen_s = min(self._unseen_s, now_s) if estimate.unseen and not site.grid else math.inf
        dark = now_s - self._dark_s >= (0 if estimate.bus is None else _BLACK_START_S)
        # A bank that opens takes the power from its inverter's controller, so silence may be a blackout.
        dark |= now_s - self._unseen_s >= _UNSEEN_S
        # The other banks' inverters only follow, so the bus would die with the genset.
        formers = [estimate.batteries[bank.name] for bank in site.battery if bank.grid_forming]
        are_out = all(bank.discharge_limit_kw == 0 and not bank.needs_charge for bank in formers)
        unformed = bool(formers) and are_out and estimate.bus is None
        on_grid = site.grid is not None and estimate.grid_available
        dark |= unformed and not on_grid
        if dark and site.genset:
            if not self.active:
                # Each stop that ends in a blackout doubles the next run.
                again = now_s - self._ended_s < _FORGOTTEN_AFTER_S
                self._hold_s = min(2 * self._hold_s, _LONGEST_HOLD_S) if again else _FIRST_HOLD_S
            self.active, self.unproven = True, frozenset(bank.name for bank in site.battery)
        elif self.unproven:
            self.unproven -= {bank.name for bank in site.battery if self._is_proven(bank, estimate)}
        able = [
            bank for bank in site.battery if bank.name not in self.unproven and self._can_give(bank, estimate)
        ]
        load_kw = sum(estimate.power_kw[load.name] for load in site.load)
        sunny = sum(kw.get(source.name, 0.0) for source in site.renewables) > _SUN_SHARE * load_kw
        self.at_risk = dark or not (on_grid or able or sunny)
        if self.active:
            self._sound_s = min(self._sound_s, now_s) if not dark and (on_grid or able) else math.inf
            if now_s - self._sound_s >= self._hold_s:
                self.active, self.unproven, self._ended_s = False, frozenset(), now_s

    def readings(self, assets: Mapping[str, AssetReading], overrides: Overrides) -> dict[str, AssetReading]:
        """One genset is kept running, and control counts on no bank that has yet to show that it works."""
        gensets, banks = of_kind(assets, GensetReading), of_kind(assets, BatteryReading)
        found: dict[str, AssetReading] = {
            name: replace(banks[name], discharge_limit_kw=0.0) for name in self.unproven
        }
        usable = [
            g for g in self._site.genset if gensets[g.name].available and overrides.action(g.name) != "stop"
        ]
        chosen = max(usable, key=lambda g: (gensets[g.name].running, g.rated_kw), default=None)
        for genset in usable:
            # The tank's sender may be what is wrong, and a try costs nothing.
            reading = replace(gensets[genset.name], urgent=True, fuel_l=None)
            found[genset.name] = replace(reading, forced=True) if genset is chosen else reading
        return found

    @staticmethod
    def _is_proven(bank: Battery, estimate: PlantEstimate) -> bool:
        reading = estimate.batteries[bank.name]
        full = reading.soc_pct >= bank.soc_max_pct - _NEARLY_FULL_PCT and reading.discharge_limit_kw != 0
        return full or abs(estimate.measured_kw.get(bank.name, 0.0)) > _WORKS_SHARE * bank.size

    @staticmethod
    def _can_give(bank: Battery, estimate: PlantEstimate) -> bool:
        reading = estimate.batteries[bank.name]
        return reading.discharge_limit_kw != 0 and reading.soc_pct > bank.soc_min_pct + _MARGIN_PCT
