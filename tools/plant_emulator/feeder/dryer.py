"""A solar dryer with an office. Its thermostat runs the heater in weak sun, and the fan in strong sun."""

from dataclasses import replace

import numpy as np

from gateway.common.arrays import Floats
from gateway.network.columns import own_columns, with_process_columns
from gateway.network.placement import place
from gateway.network.weather import sun_kw_per_kwp
from gateway.series.power import SitePower
from gateway.series.series import Series
from gateway.site.clock import minute_of_day
from gateway.site.dryer import Dryer
from gateway.site.model import Site
from gateway.site.values import MINUTES_PER_DAY

# Shares of constant impedance, current and power. The office's computers and lamps are regulated.
_HEATER, _FAN, _OFFICE = (0.92, 0.10, -0.02), (0.26, 0.90, -0.16), (0.0, 0.0, 1.0)
_USUAL_AIR_C = 20.0
_LONGEST_STEP_S = 300


def dryer_parts_kw(site: Site, dryer: Dryer, series: Series) -> Floats:
    """Return the dryer's power as [ZIP part, row of the series], at nominal voltage."""
    split = -(-series.step_s // _LONGEST_STEP_S)
    step_s = series.step_s / split
    air_c = series.columns.get("temp_c", _USUAL_AIR_C)
    settled_c = np.repeat(air_c + dryer.sun_rise_c * sun_kw_per_kwp(site, series), split)
    # The chamber's temperature from sun and air alone.
    kept, chamber_c = float(np.exp(-step_s / 60 / dryer.lag_min)), settled_c.tolist()
    for step in range(1, len(chamber_c)):
        chamber_c[step] += kept * (chamber_c[step - 1] - chamber_c[step])
    rows = minute_of_day(series.start_s + series.step_s * np.arange(len(series)), site.site.timezone)
    minutes = (rows[:, None] + step_s / 60 * np.arange(split)).ravel()
    working = np.zeros(len(minutes), dtype=bool)
    for begin, end in dryer.shift:
        working |= (minutes - begin) % MINUTES_PER_DAY < (end - begin) % MINUTES_PER_DAY
    kw = np.array(
        [
            dryer.heater_kw * np.less(chamber_c, dryer.heater_below_c),
            dryer.fan_kw * np.greater(chamber_c, dryer.fan_above_c),
            np.where(working, dryer.office_kw, dryer.standby_kw),
        ]
    )
    return np.transpose([_HEATER, _FAN, _OFFICE]) @ kw.reshape(3, -1, split).mean(axis=2)


def with_own_processes(site: Site, series: Series) -> Series:
    """Return a synthetic series in which each dryer follows the weather, and each other process its file."""
    columns, own = dict(series.columns), own_columns(site)
    for load in site.load:
        if load.column in own and load.model:
            columns[load.column] = dryer_parts_kw(site, load.model, series).sum(axis=0)
        elif load.column in own and load.process and place(site).processes[load.name].complete:
            del columns[load.column]
    return replace(series, columns=with_process_columns(site, replace(series, columns=columns)).columns)


def with_dryers(site: Site, power: SitePower) -> SitePower:
    """Return the powers with each dryer's computed from the weather, unless the series gives it."""
    kw, filled = dict(power.kw), dict(power.filled)
    for load in site.load:
        if load.model and (load.name not in kw or filled[load.name].all()):
            kw[load.name] = load.scale * dryer_parts_kw(site, load.model, power.series).sum(axis=0)
            filled[load.name] = np.zeros(len(power.series), dtype=bool)
    return replace(power, kw=kw, filled=filled)
