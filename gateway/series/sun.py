"""The sun's position, from the low-precision almanac formulas. Refraction is left out."""

from typing import NamedTuple

import numpy as np

from gateway.common.arrays import Floats, Ints

_J2000_S = 946_728_000  # noon UTC on 1 January 2000
_SOLAR_CONSTANT_W_M2 = 1366.1
_STEEPEST_DEFAULT_DEG = 40.0


class Plane(NamedTuple):
    """An array's orientation: its tilt from the horizontal, and the direction that it faces."""

    tilt_deg: float
    azimuth_deg: float  # by the compass: 90 is east, 180 south


class Sun(NamedTuple):
    """The unit vector towards the sun."""

    east: Floats
    north: Floats
    up: Floats

    def facing(self, plane: Plane) -> Floats:
        """Return the cosine of the angle of incidence, which is negative with the sun behind the plane."""
        tilt, azimuth = np.radians(plane)
        across = self.east * np.sin(azimuth) + self.north * np.cos(azimuth)
        return self.up * np.cos(tilt) + across * np.sin(tilt)


def array_plane(latitude: float, tilt_deg: float | None = None, azimuth_deg: float | None = None) -> Plane:
    """Return an array's plane. By default it faces the equator, tilted by its latitude up to 40 degrees."""
    return Plane(
        min(abs(latitude), _STEEPEST_DEFAULT_DEG) if tilt_deg is None else tilt_deg,
        (180.0 if latitude >= 0 else 0.0) if azimuth_deg is None else azimuth_deg,
    )


def sun_position(times_s: Ints | Floats, latitude: float, longitude: float) -> Sun:
    """Return the direction of the sun at each Unix time. Degrees north and east are positive."""
    days = (times_s - _J2000_S) / 86400
    anomaly = _anomaly(times_s)
    ecliptic = np.radians(280.459 + 0.98564736 * days + 1.915 * np.sin(anomaly) + 0.02 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439)
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.46061837 + 360.98564736629 * days + longitude) - ascension
    place = np.radians(latitude)
    polar, meridian = np.sin(declination), np.cos(declination) * np.cos(hour_angle)
    return Sun(
        east=-np.cos(declination) * np.sin(hour_angle),
        north=np.cos(place) * polar - np.sin(place) * meridian,
        up=np.sin(place) * polar + np.cos(place) * meridian,
    )


def sun_height(times_s: Ints | Floats, latitude: float, longitude: float) -> Floats:
    """Return the sine of the sun's elevation at each Unix time. It is negative at night."""
    return sun_position(times_s, latitude, longitude).up


def extraterrestrial_w_m2(times_s: Ints | Floats) -> Floats:
    """Return the extraterrestrial irradiance on a plane that faces the sun."""
    anomaly = _anomaly(times_s)
    return _SOLAR_CONSTANT_W_M2 / (1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)) ** 2


def _anomaly(times_s: Ints | Floats) -> Floats:
    return np.radians(357.529 + 0.98560028 * (times_s - _J2000_S) / 86400)
