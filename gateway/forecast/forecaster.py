"""The site's forecaster. It needs no internet, and starts from sun geometry and a default profile."""

from collections.abc import Collection, Mapping
from functools import lru_cache

import numpy as np

from gateway.arrays import Floats
from gateway.forecast.forecast import Forecast, Timeline
from gateway.forecast.history import DAYS, SLOT_S, SLOTS, History
from gateway.forecast.pattern import Habits, Reading, scenarios_kw
from gateway.forecast.sun import clear_sky_kw_per_kwp
from gateway.site.clock import utc_offset_s
from gateway.site.model import Load, Pv, Site, Wind

LOOKS_BACK_S = DAYS * 86400

_LOAD = Habits(5, 4, 24, (0.8, 0.93, 1.0, 1.07, 1.2), usual_level=None, follows_shape=False)
_PV = Habits(20, 5, 16, (0.35, 0.8, 1.1, 1.3, 1.4), usual_level=0.7, follows_shape=True)
_WIND = Habits(20, 9, 12, (0.1, 0.4, 0.8, 1.4, 2.3), usual_level=0.2, follows_shape=True)
_MOST_KW_PER_KWP = 1.1
# A village's day by local hour: a small morning rise and an evening peak for lighting.
_VILLAGE_HOURS, _VILLAGE_SHAPE = (0, 4, 7, 10, 16, 19.5, 21, 24), (0.8, 0.7, 1.0, 0.85, 0.9, 1.7, 1.55, 0.8)
_LOAD_SHAPES = np.tile(
    np.interp((np.arange(SLOTS) + 0.5) * 24 / SLOTS, _VILLAGE_HOURS, _VILLAGE_SHAPE), (DAYS, 1)
)


class Forecaster:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._assets: tuple[Load | Pv | Wind, ...] = (*site.load, *site.renewables)
        self._history = {asset.name: History() for asset in self._assets}
        # People follow the local clock; the sun ignores daylight saving.
        self._solar_offset_s = round(site.site.longitude / 15) * 3600

    def observe(
        self, time_s: int, length_s: int, kw: Mapping[str, float], limited: Collection[str] = ()
    ) -> None:
        """Learn from one metered interval. `limited` names what was curtailed or shed in it."""
        for asset in self._assets:
            if asset.name in kw:
                clock_s = self._clock_s(asset, time_s)
                self._history[asset.name].add(
                    clock_s, length_s, kw[asset.name], limited=asset.name in limited
                )

    def forecast(
        self, timeline: Timeline, now_kw: Mapping[str, float], limited: Collection[str] = ()
    ) -> Forecast:
        """`now_kw` holds the meters' readings at the start of the timeline."""
        times_s = timeline.times_s.tolist()
        scenarios = {}
        for asset in self._assets:
            history = self._history[asset.name]
            clock_s = np.array([self._clock_s(asset, time_s) for time_s in times_s])
            history.advance_to(int(clock_s[0]) // 86400)
            habits, shapes, most_kw = self._nature(asset, history.today)
            now = Reading(now_kw[asset.name], asset.name in limited)
            kw = np.minimum(
                scenarios_kw(history, shapes, habits, now, clock_s, timeline.step_s), max(most_kw, now.kw)
            )
            scenarios[asset.name] = kw[::-1] if isinstance(asset, Load) else kw
        return Forecast(timeline, scenarios)

    def _clock_s(self, asset: Load | Pv | Wind, time_s: int) -> int:
        if isinstance(asset, Load):
            return time_s + utc_offset_s(time_s, self._site.site.timezone)
        return time_s + self._solar_offset_s

    def _nature(self, asset: Load | Pv | Wind, today: int) -> tuple[Habits, Floats, float]:
        """Its habits, its default shape for each day of history, and the most it can give."""
        if isinstance(asset, Load):
            return _LOAD, _LOAD_SHAPES, np.inf
        if isinstance(asset, Wind):
            return _WIND, np.full((DAYS, SLOTS), asset.rated_kw), asset.rated_kw
        place = self._site.site
        first_s = (today - DAYS + 1) * 86400 - self._solar_offset_s
        clear = _clear_days(first_s, place.latitude, place.longitude)
        return _PV, asset.peak_kw * clear, asset.peak_kw * _MOST_KW_PER_KWP


@lru_cache(maxsize=2)
def _clear_days(first_s: int, latitude: float, longitude: float) -> Floats:
    middles_s = first_s + SLOT_S * (np.arange(DAYS * SLOTS) + 0.5)
    return clear_sky_kw_per_kwp(middles_s, latitude, longitude).reshape(DAYS, SLOTS)
