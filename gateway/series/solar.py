"""From irradiance and temperature to the power of an array."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gateway.common.arrays import Floats
from gateway.series.sun import Plane, Sun, extraterrestrial_w_m2, sun_position

_ALBEDO = 0.2
_LOW_SUN = 0.065  # the sine of 3.7 degrees; dividing by less only magnifies a sensor's error
_GLASS_LOSS = 0.05  # the ASHRAE model's b0
_SCATTERED_PASSES = 0.95  # what that model gives for light from all sides
_POWER_PER_K = -0.004
_COOLING_W_M2_K, _WIND_COOLING = 25.0, 6.84  # Faiman's model
_WIND_AT_ARRAY = 0.6  # of the speed at 10 m
_SYSTEM_YIELD = 0.86  # what is left after losses to dust, mismatch, wiring and the inverter
_USUAL = {"temp_c": 20.0, "wind_m_s": 2.0}
_SUN_MOVES_S = 900  # longer steps are cut into parts
_BLOCK_ROWS = 50_000


@dataclass(frozen=True)
class Sky:
    """The place and the times of evenly spaced rows of weather, which give the sun's position."""

    start_s: int
    step_s: int
    latitude: float
    longitude: float


class Light(NamedTuple):
    """Irradiance on a plane, in W/m2."""

    beam: Floats  # direct and circumsolar
    scattered: Floats


def diffuse_share(clearness: Floats) -> Floats:
    """Return the diffuse fraction of global irradiance for a clearness index, by Erbs's correlation."""
    middle = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
    return np.where(clearness <= 0.22, 1 - 0.09 * clearness, np.where(clearness <= 0.8, middle, 0.165))


def on_plane(sun: Sun, plane: Plane, ghi: Floats, dhi: Floats, space: Floats) -> Light:
    """Transpose horizontal irradiance to a plane by the Hay-Davies model, all in W/m2.

    `space` is the extraterrestrial irradiance. With the sun at the horizon, all light counts as diffuse.
    """
    dhi = np.where(sun.up >= _LOW_SUN, np.minimum(dhi, ghi), ghi)
    height = np.maximum(sun.up, _LOW_SUN)
    dni = np.minimum((ghi - dhi) / height, space)
    around_sun = dhi * dni / space
    sky_view = (1 + np.cos(np.radians(plane.tilt_deg))) / 2
    beam = (dni + around_sun / height) * np.maximum(sun.facing(plane), 0)
    return Light(beam, (dhi - around_sun) * sky_view + _ALBEDO * ghi * (1 - sky_view))


def pv_from_plane(plane_w_m2: Floats, weather: Mapping[str, Floats], passed: Floats | None = None) -> Floats:
    """Return AC kW per kWp from the irradiance on the array's plane.

    `passed` is the irradiance that gets through the glass, where the sun's angle is known.
    """
    temp_c, wind_m_s = (np.nan_to_num(weather.get(name, usual), nan=usual) for name, usual in _USUAL.items())
    cell_c = temp_c + plane_w_m2 / (_COOLING_W_M2_K + _WIND_COOLING * _WIND_AT_ARRAY * wind_m_s)
    passed = plane_w_m2 * (1 + _SCATTERED_PASSES) / 2 if passed is None else passed
    return _SYSTEM_YIELD * passed / 1000 * (1 + _POWER_PER_K * (cell_c - 25))


def pv_from_weather(sky: Sky, plane: Plane, weather: Mapping[str, Floats]) -> Floats:
    """Return AC kW per kWp from ghi_w_m2, and from dhi_w_m2, dni_w_m2, temp_c and wind_m_s if present."""
    power = np.empty(len(weather["ghi_w_m2"]))
    for first in range(0, len(power), _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        power[rows] = _block(sky, first, plane, {name: values[rows] for name, values in weather.items()})
    return power


def _block(sky: Sky, first: int, plane: Plane, weather: Mapping[str, Floats]) -> Floats:
    ghi = weather["ghi_w_m2"]
    parts = -(-sky.step_s // _SUN_MOVES_S)
    steps = first + np.arange(len(ghi)) + (np.arange(parts)[:, None] + 0.5) / parts
    times_s = sky.start_s + sky.step_s * steps
    sun, space = sun_position(times_s, sky.latitude, sky.longitude), extraterrestrial_w_m2(times_s[0])
    height = np.maximum(sun.up, 0)
    mean_height = height.mean(axis=0)
    dhi: Floats = ghi * diffuse_share(np.minimum(ghi / (space * np.maximum(mean_height, _LOW_SUN)), 1))
    if "dni_w_m2" in weather:
        dhi = _known(np.maximum(ghi - weather["dni_w_m2"] * mean_height, 0), dhi)
    dhi = _known(weather.get("dhi_w_m2", dhi), dhi)
    # Within a step the sky is taken to stay as clear, so the light follows the sun's height.
    weight = np.divide(height, mean_height, out=np.ones_like(height), where=mean_height > 0)
    light = on_plane(sun, plane, ghi * weight, dhi * weight, space)
    through_glass = np.maximum(1 - _GLASS_LOSS * (1 / np.maximum(sun.facing(plane), 0.01) - 1), 0)
    passed = light.beam * through_glass + light.scattered * _SCATTERED_PASSES
    return pv_from_plane(light.beam + light.scattered, weather, passed).mean(axis=0)


def _known(values: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(values), otherwise, values)
