"""A PV panel as a single diode with series and shunt resistance, fitted to its datasheet."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gateway.common.arrays import Floats
from gateway.site.detail import PvDetail
from plant_emulator.detail.roots import furthest

_ZERO_C_K, _STC_K, _STC_W_M2 = 273.15, 298.15, 1000.0
_BOLTZMANN_EV_K = 8.617333262e-5
_SILICON_EV = 1.121 * (1 + 0.0002677 * _STC_K)  # its band gap, extended in a straight line to 0 K
_THERMAL_RANGE = (1e-3, 0.3)  # of the open-circuit voltage
_HALVINGS = 45


@dataclass(frozen=True)
class Panel:
    """A panel's single-diode parameters at standard test conditions."""

    photo_a: float
    log_saturation_a: float  # a sharp knee needs a current too small for a float
    series_ohm: float
    shunt_siemens: float
    thermal_v: float  # cells x ideality x kT/q
    photo_a_per_k: float
    band_gap_ev: float

    def at(self, w_m2: Floats, cell_c: Floats) -> "Curves":
        """Return the I-V curves at these irradiances and cell temperatures, by De Soto's equations."""
        suns, cell_k = w_m2 / _STC_W_M2, cell_c + _ZERO_C_K
        warming = 3 * np.log(cell_k / _STC_K) + self.band_gap_ev / _BOLTZMANN_EV_K * (1 / _STC_K - 1 / cell_k)
        return Curves(
            suns * np.maximum(self.photo_a + self.photo_a_per_k * (cell_k - _STC_K), 0),
            self.log_saturation_a + warming,
            self.series_ohm,
            suns * self.shunt_siemens,
            self.thermal_v * cell_k / _STC_K,
        )


@dataclass(frozen=True)
class Curves:
    """One I-V curve for each condition. Each is explicit in the voltage across the diode itself."""

    photo_a: Floats
    log_saturation_a: Floats
    series_ohm: float
    shunt_siemens: Floats
    thermal_v: Floats

    def point(self, diode_v: Floats) -> tuple[Floats, Floats]:
        """Return the volts and amperes at the terminals for a voltage across the diode."""
        leaked_a = self._diode_a(diode_v) - np.exp(self.log_saturation_a) + self.shunt_siemens * diode_v
        amperes = self.photo_a - leaked_a
        return diode_v - amperes * self.series_ohm, amperes

    def maximum_power_point(self) -> tuple[Floats, Floats]:
        """Return the volts and amperes at each curve's maximum power."""
        excess = np.log(np.maximum(self.photo_a, 1e-300)) - self.log_saturation_a
        low_v, high_v = np.zeros_like(excess), self.thermal_v * np.logaddexp(0, excess)
        for _ in range(_HALVINGS):
            middle_v = (low_v + high_v) / 2
            volts, amperes = self.point(middle_v)
            siemens = self._diode_a(middle_v) / self.thermal_v + self.shunt_siemens
            rising = amperes * (1 + self.series_ohm * siemens) > volts * siemens
            low_v, high_v = np.where(rising, middle_v, low_v), np.where(rising, high_v, middle_v)
        return self.point(low_v)

    def _diode_a(self, diode_v: Floats) -> Floats:
        return np.exp(self.log_saturation_a + diode_v / self.thermal_v)


class _Trial(NamedTuple):
    """A curve through the datasheet's three points, in units of isc_a and voc_v."""

    series: float
    open_diode: float  # the diode's current at open circuit
    shunt: float
    too_flat: float  # positive while power still rises at the datasheet's maximum


def fit(sheet: PvDetail) -> Panel:
    """Fit a panel to its datasheet's three points, maximum power and temperature coefficients.

    That leaves the softness of the knee free. It is set to give silicon's band gap or, if that would take a
    negative resistance, to the softest that does not.
    """
    amperes, volts = sheet.imp_a / sheet.isc_a, sheet.vmp_v / sheet.voc_v

    def trial(thermal: float, series: float) -> _Trial:
        peak_v = volts + amperes * series
        at_short, at_peak = (-math.expm1((diode_v - 1) / thermal) for diode_v in (series, peak_v))
        determinant = at_short * (1 - peak_v) - at_peak * (1 - series)
        diode = (1 - peak_v - amperes * (1 - series)) / determinant
        shunt = (amperes * at_short - at_peak) / determinant
        slope = diode * (1 - at_peak) / thermal + shunt
        return _Trial(series, diode, shunt, 1 - slope * (volts / amperes - series))

    def peaked(thermal: float) -> _Trial:
        most = (1 - volts) / amperes * (1 - 1e-6)
        return trial(thermal, furthest(lambda series: trial(thermal, series).too_flat, 0.0, most))

    def band_gap_ev(thermal: float, found: _Trial) -> float:
        """What makes the open-circuit voltage fall as stated."""
        needed = sheet.isc_pct_per_c - sheet.voc_pct_per_c * (found.open_diode / thermal + found.shunt)
        per_k = needed / 100 / found.open_diode + (1 / thermal - 3) / _STC_K
        return _BOLTZMANN_EV_K * _STC_K**2 * per_k

    def margin(thermal: float) -> float:
        found = peaked(thermal)
        gap_ev = band_gap_ev(thermal, found)
        return min(trial(thermal, 0.0).too_flat, found.shunt, gap_ev - _SILICON_EV)

    thermal = furthest(margin, *_THERMAL_RANGE)
    found, ohms = peaked(thermal), sheet.voc_v / sheet.isc_a
    return Panel(
        sheet.isc_a * (found.shunt - found.open_diode * math.expm1(-1 / thermal)),
        math.log(sheet.isc_a * found.open_diode) - 1 / thermal,
        found.series * ohms,
        found.shunt / ohms,
        thermal * sheet.voc_v,
        sheet.isc_a * sheet.isc_pct_per_c / 100,
        band_gap_ev(thermal, found),
    )
