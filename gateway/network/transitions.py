"""Shifts start early and late. Near a change of zone, the meter says which zone is running."""

import numpy as np

from gateway.arrays import Ints
from gateway.network.identify import History
from gateway.network.process import Process
from gateway.site.values import MINUTES_PER_DAY

_CLEARLY_BETTER = 0.5  # of the clock's zone's error; between zones that draw alike, the clock is right


def live_zones(process: Process, metered: History, ahead_min: Ints) -> Ints:
    """The zone in each of the coming minutes, which count on from the last metered one.

    `metered` holds the latest readings, oldest first. Within `transition_min` of a change, a zone that
    has begun early is taken to stay, and one that runs late to last until that window ends.
    """
    now = int(metered.minutes[-1])
    zones = process.zone_by_clock(now + ahead_min)
    count, usual = len(process.zones), int(process.zone_by_clock(metered.minutes[-1:])[0])
    since = (now - process.zones[usual].start_min) % MINUTES_PER_DAY
    until = int(process.lengths_min[usual]) - since
    rivals = []  # with the minutes for which each would overrule the clock
    if until <= process.transition_min:
        rivals.append(((usual + 1) % count, until))
    if since < process.transition_min:
        rivals.append(((usual - 1) % count, min(process.transition_min - since, until)))

    def error_kw(zone: int) -> float:
        expected_kw = process.kw(metered.minutes, metered.voltage_pu, np.full(len(metered.kw), zone))
        return float(np.abs(expected_kw - metered.kw).mean())

    if rivals:
        rival, lasts_min = min(rivals, key=lambda option: error_kw(option[0]))
        if error_kw(rival) < _CLEARLY_BETTER * error_kw(usual):
            zones[ahead_min < lasts_min] = rival
    return zones
