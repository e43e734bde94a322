"""The weather, as far as a productive process depends on it."""

import numpy as np

from gateway.common.arrays import Floats
from gateway.forecast.sun import clear_sky_kw_per_kwp
from gateway.network.classifier import INPUTS, Weather
from gateway.series.series import Series
from gateway.series.solar import Sky, pv_from_weather
from gateway.series.sun import array_plane
from gateway.site.assets import PV_COLUMN, SUN_COLUMNS
from gateway.site.model import Site

PROCESS_WEATHER = (*SUN_COLUMNS, "temp_c", "wind_m_s")


def weather_of(site: Site, series: Series) -> Weather:
    """Return the series' weather columns that a process can use.

    Irradiance is converted to PV output per kWp, since that is what the gateway forecasts.
    """
    columns, place = series.columns, site.site
    weather = {name: columns[name] for name in INPUTS if name in columns}
    if PV_COLUMN not in weather and "ghi_w_m2" in columns:
        sky = Sky(series.start_s, series.step_s, place.latitude, place.longitude)
        weather[PV_COLUMN] = pv_from_weather(sky, array_plane(place.latitude, None, None), columns)
    return weather


def sun_kw_per_kwp(site: Site, series: Series) -> Floats:
    """Return the PV output per kWp in each row: the series' own, or else that of a clear sky."""
    if (sun := weather_of(site, series).get(PV_COLUMN)) is not None:
        return sun
    middles_s = series.start_s + series.step_s * (np.arange(len(series)) + 0.5)
    return clear_sky_kw_per_kwp(middles_s, site.site.latitude, site.site.longitude)
