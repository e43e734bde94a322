"""Meters with noise and gauges that drift."""

import random
from collections.abc import Mapping

from gateway.site.detail import NOISE_BOUND
from gateway.site.model import Site

_FULL_PCT = 99.5  # here a gauge detects full charge and resets its count


class Sensors:
    """A site's measurement errors.

    Noise depends only on the seed, the instrument and the time, so every strategy gets the same.
    """

    def __init__(self, site: Site) -> None:
        self._errors = site.emulator
        self._seed = f"{1 if site.emulator.seed is None else site.emulator.seed}/{site.site.name}"
        self._drift_pct = {bank.name: 0.0 for bank in site.battery}

    def gain(self, name: str, time_s: int) -> float:
        """Return what the asset's meter shows for each true kW."""
        return 1 + self._noise(self._errors.power_noise_pct / 100, f"kw/{name}", time_s)

    def soc_pct(self, name: str, true_pct: float, time_s: int) -> float:
        """Return what a battery's gauge shows for this true state of charge."""
        error_pct = self._drift_pct[name] + self._noise(self._errors.soc_noise_pct, f"soc/{name}", time_s)
        return min(max(true_pct + error_pct, 0.0), 100.0) if error_pct else true_pct

    def drift(self, true_pct: Mapping[str, float], hours: float) -> None:
        """Advance each gauge's drift by `hours`, given the true states of charge by name."""
        most_pct = abs(self._errors.furthest_drift_pct)
        for name, pct in true_pct.items():
            error_pct = self._drift_pct[name] + self._errors.soc_drift_pct_per_day * hours / 24
            # A count stops at 0 and 100 while the cells go on, which takes some of the error away.
            error_pct = min(max(error_pct, -most_pct, -pct), most_pct, 100 - pct)
            self._drift_pct[name] = 0.0 if pct >= _FULL_PCT or not most_pct else error_pct

    def _noise(self, deviation: float, instrument: str, time_s: int) -> float:
        if not deviation:
            return 0.0
        draw = random.Random(f"{self._seed}/{instrument}/{time_s}").gauss()
        return deviation * min(max(draw, -NOISE_BOUND), NOISE_BOUND)
