"""The stored energy that a rule keeps for the dearer loads, while the sun is all that could supply them."""

from functools import lru_cache

import numpy as np

from gateway.secondary.control.situation import Demand, Situation
from gateway.series.sun import sun_height

_STEP_S = 900
_SUN_CARRIES = 0.25  # the sine of its height, from which panels can be counted on to carry a load


def needed_by_dearer_kwh(situation: Situation, load: Demand) -> float:
    """What the banks should hold now, above their reserve, for the dearer loads to last the night.

    It is 0 while a genset or the grid can step in. By day it rises with the hours of sun that have passed.
    """
    site, place = situation.site, situation.site.site
    usable = (situation.state.gensets[genset.name].available for genset in site.genset)
    if situation.import_kw or any(usable) or not (site.pv and site.battery and situation.memory.recent):
        return 0.0
    usual_kw = situation.memory.recent.usual_kw
    dearer_kw = sum(
        usual_kw.get(x.name, x.kw) for x in situation.demands if x.cost_per_kwh > load.cost_per_kwh
    )
    return dearer_kw * _hours_to_cover(situation.now.utc_s // _STEP_S, place.latitude, place.longitude)


@lru_cache(maxsize=1)
def _hours_to_cover(period: int, latitude: float, longitude: float) -> float:
    times_s = _STEP_S * (period + np.arange(86400 // _STEP_S))
    up = sun_height(times_s, latitude, longitude) > _SUN_CARRIES
    if not up[0]:
        return (up.argmax() if up.any() else len(up)) * _STEP_S / 3600
    passed_share = 1 - (~up).argmax() / up.sum()
    return float(passed_share * (~up).sum() * _STEP_S / 3600)
