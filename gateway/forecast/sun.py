"""Where the sun stands, and what a clear sky gives a typical array."""

import numpy as np

from gateway.arrays import Floats, Ints

_J2000_S = 946_728_000  # noon UTC on 1 January 2000
_SYSTEM_YIELD = 0.82  # what heat, dust, wiring and the inverter leave
_DIFFUSE_SHARE = 0.1


def sun_height(times_s: Ints | Floats, latitude: float, longitude: float) -> Floats:
    """The sine of the sun's elevation, from the low-precision almanac formulas."""
    days = (times_s - _J2000_S) / 86400
    anomaly = np.radians(357.529 + 0.98560028 * days)
    ecliptic = np.radians(280.459 + 0.98564736 * days + 1.915 * np.sin(anomaly) + 0.02 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439)
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.46061837 + 360.98564736629 * days + longitude) - ascension
    place = np.radians(latitude)
    return np.sin(place) * np.sin(declination) + np.cos(place) * np.cos(declination) * np.cos(hour_angle)


def clear_sky_kw_per_kwp(times_s: Ints | Floats, latitude: float, longitude: float) -> Floats:
    """Clear-sky output of an array that faces the equator, tilted by its latitude up to 40 degrees."""
    height = sun_height(times_s, latitude, longitude)
    # A tilted plane sees the sun as flat ground nearer the equator does.
    facing = sun_height(times_s, latitude - float(np.clip(latitude, -40, 40)), longitude)
    air_mass = 1 / np.maximum(height, 0.02)
    beam_kw_m2 = 1.353 * 0.7 ** (air_mass**0.678)  # Meinel's clear-sky model
    return np.where(height > 0, _SYSTEM_YIELD * beam_kw_m2 * (np.maximum(facing, 0) + _DIFFUSE_SHARE), 0.0)
