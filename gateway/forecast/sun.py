"""PV output under a clear sky."""

import numpy as np

from gateway.common.arrays import Floats, Ints
from gateway.series.sun import Plane, array_plane, sun_position

_SYSTEM_YIELD = 0.82  # what is left after losses to heat, dust, wiring and the inverter
_DIFFUSE_SHARE = 0.1


def clear_sky_kw_per_kwp(
    times_s: Ints | Floats, latitude: float, longitude: float, plane: Plane | None = None
) -> Floats:
    """Return the clear-sky AC power at each Unix time.

    The default plane is the usual one for the latitude.
    """
    sun = sun_position(times_s, latitude, longitude)
    air_mass = 1 / np.maximum(sun.up, 0.02)
    beam_kw_m2 = 1.353 * 0.7 ** (air_mass**0.678)  # Meinel's clear-sky model
    light = beam_kw_m2 * (np.maximum(sun.facing(plane or array_plane(latitude)), 0) + _DIFFUSE_SHARE)
    return np.where(sun.up > 0, _SYSTEM_YIELD * light, 0.0)
