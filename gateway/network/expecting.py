"""The ZIP composition that the planner and control assume for each load, by the site's `load_model`."""

from collections.abc import Mapping

import numpy as np

from gateway.common.arrays import Floats
from gateway.forecast.forecast import Timeline
from gateway.network.classifier import Weather
from gateway.network.files import network_of
from gateway.network.placement import Placement
from gateway.network.process import Process
from gateway.network.transitions import ProcessMeter, live_zones
from gateway.site.assets import PV_COLUMN
from gateway.site.clock import minute_of_day
from gateway.site.model import Site
from gateway.site.network import CONSTANT_POWER


def sun_of(site: Site, kw: Mapping[str, Floats]) -> Weather:
    """Return the arrays' mean output in kW per kWp, as weather. It is empty without PV."""
    peak_kw = sum(array.peak_kw for array in site.pv)
    return {PV_COLUMN: np.sum([kw[array.name] for array in site.pv], axis=0) / peak_kw} if site.pv else {}


def process_parts_kw(
    site: Site, process: Process, line: Timeline, weather: Weather, watch: ProcessMeter | None = None
) -> Floats:
    """Return a process's expected power as [ZIP part, step], at nominal voltage.

    Only the multi-zone model uses the weather and the meter; the baselines use the clock alone.
    """
    samples = -(-line.step_s // (60 * process.step_min))
    times_s = (line.times_s[:, None] + np.arange(samples) * line.step_s // samples).ravel()
    minutes, zones, level = minute_of_day(times_s, site.site.timezone), None, 1.0
    if network_of(site).load_model == "multi-zone":
        zones = process.expected_zones(minutes, {n: np.repeat(each, samples) for n, each in weather.items()})
        if watch and watch.kw is not None:
            level, ahead_min = watch.level(process), (times_s - line.start_s) // 60
            zones = live_zones(process, watch.kw / level, int(minutes[0]), ahead_min, zones)
    return level * process.parts_kw(minutes, zones).reshape(3, line.steps, samples).mean(axis=2)


def load_zip(site: Site, placement: Placement, parts_kw: Mapping[str, Floats]) -> list[Floats]:
    """Return each load's ZIP shares as [share, outlet, step]. The last two axes may be of length 1."""
    found = []
    for load in site.load:
        shares = placement.outlets[load.name].zip[..., None]
        if network_of(site).load_model == "constant-power":
            shares = np.reshape(CONSTANT_POWER, (3, 1, 1))
        elif load.name in parts_kw:
            shares = placement.processes[load.name].shares_of(parts_kw[load.name])[:, None]
        found.append(shares)
    return found
