"""When models are retrained: those of the forecasts, and the tree controller's."""

from gateway.site.clock import utc_offset_s

_DAY_S = 86400
_GROWTH, _LONGEST_DAYS = 0.2, 28
_NIGHT_S = 2 * 3600  # on the local clock


class Schedule:
    """Each time the history has grown by a fifth, and at least every four weeks; or at a given interval.

    Simulations use this, as a retraining in each night of a year would take too long. Times are UTC.
    """

    def __init__(self, history_from_s: int, every_days: int | None = None) -> None:
        self._history_from_s, self._every_days = history_from_s, every_days
        self._trained_s: int | None = None

    def is_due(self, now_s: int) -> bool:
        """True once for each retraining."""
        if self._trained_s is not None and self._lasts(self._trained_s, now_s):
            return False
        self._trained_s = now_s
        return True

    def resume(self, trained_s: int) -> None:
        """Count from a stored model's training, unless there has been a try since the start."""
        self._trained_s = self._trained_s or trained_s

    def hasten(self) -> None:
        """Make a retraining due at once."""
        self._trained_s = None

    def _lasts(self, trained_s: int, now_s: int) -> bool:
        grown_days = round(_GROWTH * (trained_s - self._history_from_s) / _DAY_S)
        days = self._every_days or min(max(grown_days, 1), _LONGEST_DAYS)
        return now_s < trained_s + days * _DAY_S - 3 * 3600  # a day that the clock change shortens counts


class NightlySchedule(Schedule):
    """At 02:00 local time, and when the clock is set to another day. A gateway in the field uses this."""

    def __init__(self, zone: str) -> None:
        super().__init__(0)
        self._zone = zone

    def _lasts(self, trained_s: int, now_s: int) -> bool:
        return self._night_of(trained_s) == self._night_of(now_s)

    def _night_of(self, utc_s: int) -> int:
        return (utc_s + utc_offset_s(utc_s, self._zone) - _NIGHT_S) // _DAY_S
