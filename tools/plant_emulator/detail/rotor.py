"""A wind turbine's rotor: the Cp curve, inertia and friction, with optimal-torque control."""

import math

import numpy as np

from gateway.common.arrays import Floats
from gateway.site.detail import WindDetail

_BEST_RATIO, _BEST_CP = 8.1, 0.48
_HIGHEST_RATIO = 20.0  # the formula means nothing beyond
_INERTIA_S = 3.0  # the default inertia constant
_STRIDE = 0.004  # of the rated speed, in one step
_SETTLED_S = 1e7
_TABLE_POINTS = 400


def torque_coefficient(ratio: float) -> float:
    """Return Cp divided by the tip-speed ratio, at zero pitch. Unlike Cp, it is not zero at rest."""
    ratio = min(max(ratio, 1e-3), _HIGHEST_RATIO)
    inverse = 1 / ratio - 0.035
    return 0.5176 * (116 * inverse - 5) * math.exp(-21 * inverse) / ratio + 0.0068


class Rotor:
    """A rotor and its generator. Speeds are in rad/s, and pitch or furling holds the rated speed."""

    def __init__(self, model: WindDetail, rated_kw: float) -> None:
        self._model, self._radius_m = model, model.rotor_diameter_m / 2
        area_m2 = math.pi * self._radius_m**2
        self._torque_scale = (
            0.5 * model.air_density_kg_m3 * area_m2 * self._radius_m * model.peak_cp / _BEST_CP
        )
        self._k_opt = self._torque_scale * _BEST_CP * self._radius_m**2 / _BEST_RATIO**3
        self.rated_speed = math.cbrt(1000 * rated_kw / self._k_opt)
        self._inertia = model.inertia_kg_m2 or 2 * _INERTIA_S * 1000 * rated_kw / self.rated_speed**2

    def settled_speed(self, wind_m_s: float) -> float:
        """Return the steady-state speed in this wind."""
        best = min(_BEST_RATIO * wind_m_s / self._radius_m, self.rated_speed)
        return self.spin(best, wind_m_s, _SETTLED_S)[0]

    def steady_kw(self, wind_m_s: Floats) -> Floats:
        """Return the steady-state power at each wind speed."""
        model = self._model
        winds = np.linspace(model.cut_in_m_s, model.cut_out_m_s, _TABLE_POINTS)
        speeds = [self.settled_speed(wind) for wind in winds.tolist()]
        return self._k_opt * np.interp(wind_m_s, winds, speeds, left=0.0, right=0.0) ** 3 / 1000

    def spin(self, speed: float, wind_m_s: float, seconds: float) -> tuple[float, float]:
        """Return the speed after this long in a steady wind, and the kJ generated."""
        if wind_m_s > self._model.cut_out_m_s:
            return 0.0, 0.0  # braked
        k_opt = self._k_opt if wind_m_s >= self._model.cut_in_m_s else 0.0
        stride, delta, joules = _STRIDE * self.rated_speed, 1e-7 * self.rated_speed, 0.0
        while seconds > 0:
            gain = self._acceleration(speed, wind_m_s, k_opt)
            if gain == 0 or (gain > 0 and speed >= self.rated_speed) or (gain < 0 and speed <= 0):
                return speed, (joules + k_opt * speed**3 * seconds) / 1000
            # Each step solves the linearised equation exactly, so a light rotor needs no short steps.
            slope = (self._acceleration(speed + delta, wind_m_s, k_opt) - gain) / delta or -1e-12
            if slope < 0 and abs(gain / slope) < stride / 100:
                step_s = seconds
            else:
                step_s = min(seconds, stride / abs(gain), 0.5 / abs(slope))
            rise = math.expm1(slope * step_s) / slope
            mean = self._bounded(speed + gain * (rise / step_s - 1) / slope)
            speed = self._bounded(speed + gain * rise)
            joules += k_opt * mean**3 * step_s
            seconds -= step_s
        return speed, joules / 1000

    def _bounded(self, speed: float) -> float:
        return min(max(speed, 0.0), self.rated_speed)

    def _acceleration(self, speed: float, wind_m_s: float, k_opt: float) -> float:
        ratio = speed * self._radius_m / max(wind_m_s, 1e-6)
        driving = self._torque_scale * wind_m_s**2 * torque_coefficient(ratio)
        return (driving - k_opt * speed**2 - self._model.friction_nm_s * speed) / self._inertia
