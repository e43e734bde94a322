"""Whether the wall clock can be believed. A Pi has no clock of its own, and boots in the past."""

from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from gateway.secondary.alarms.table import alarm_text
from gateway.series.sun import sun_height
from gateway.site.model import Site

EARLIEST_S = int(datetime(2026, 1, 1, tzinfo=UTC).timestamp())  # no mgw is older
_SLACK_S = 120
_SETTLES_S, _PROVEN_S = 60, 3600  # after a jump: until the time is used, and until it is remembered
_NIGHT = -0.1  # the sine of the sun's height: past civil twilight
_SUN_STEP_S = 300  # the sun's height is worked out once in this long, not at each tick
_SUNLIT_SHARE, _SUNLIT_S = 0.1, 600  # of the arrays' peak, and for how long


class ClockMonitor:
    """Decides whether the wall clock can be believed. `doubt` says why not."""

    def __init__(self, site: Site, latest_s: float | None) -> None:
        """`latest_s` is the last time that was believed."""
        self._site = site
        self._latest_s = EARLIEST_S if latest_s is None else latest_s
        self._offset_s: float | None = None
        self._jumped_s = self._contradicted_s = self._accepted_s = -np.inf
        self._sunlit_s = np.inf
        self.doubt: str | None = None
        self.blames_pv = False  # PV reads power at night, and it is not the clock that is wrong

    @property
    def latest_s(self) -> float:
        """The last UTC time that was believed."""
        return self._latest_s

    def check(
        self, utc_s: float, monotonic_s: float, pv_kw: float, *, synchronised: bool, meters_agree: bool = True
    ) -> None:
        """Takes one tick's times and PV power.

        Sun at night is blamed on the reading if the clock has a good source or the meters do not add up.
        """
        offset_s = utc_s - monotonic_s
        if self._offset_s is not None and abs(offset_s - self._offset_s) > _SLACK_S:
            self._jumped_s, self._contradicted_s = monotonic_s, -np.inf
        self._offset_s = offset_s
        self._sunlit_s = min(self._sunlit_s, monotonic_s) if self.sun_at_night(utc_s, pv_kw) else np.inf
        sunlit = monotonic_s - self._sunlit_s >= _SUNLIT_S
        self.blames_pv = sunlit and (synchronised or not meters_agree)
        if sunlit and not self.blames_pv and monotonic_s - self._accepted_s > 86400:
            self._contradicted_s = monotonic_s
        if monotonic_s - self._jumped_s < _SETTLES_S:
            self.doubt = alarm_text("clock", case="jumped")
        elif synchronised:
            self.doubt = None
        elif utc_s < self._latest_s - _SLACK_S:
            self.doubt = alarm_text("clock", case="behind")
        elif monotonic_s - self._contradicted_s < 86400:
            self.doubt = alarm_text("clock", case="night")
        else:
            self.doubt = None
        # A jump into the future that is soon corrected must not make the right time look like the past.
        if self.doubt is None and (utc_s < self._latest_s or monotonic_s - self._jumped_s >= _PROVEN_S):
            self._latest_s = utc_s

    def accept(self, utc_s: float, monotonic_s: float) -> None:
        """A person has said that the clock is right."""
        self._latest_s, self._accepted_s = utc_s, monotonic_s
        self._jumped_s = self._contradicted_s = -np.inf

    def sun_at_night(self, utc_s: float, pv_kw: float) -> bool:
        """Whether PV gives real power at a time when the sun is down."""
        place, peak_kw = self._site.site, sum(array.peak_kw for array in self._site.pv)
        if pv_kw <= _SUNLIT_SHARE * peak_kw:
            return False
        return _is_night(int(utc_s // _SUN_STEP_S), place.latitude, place.longitude)


@lru_cache(maxsize=1)
def _is_night(period: int, latitude: float, longitude: float) -> bool:
    return bool(sun_height(np.array([(period + 0.5) * _SUN_STEP_S]), latitude, longitude)[0] < _NIGHT)
