"""When a replay retrains. A gateway does so each night, which over a year would take a replay too long."""

import math

_DAY_S = 86400
_GROWTH, _LONGEST_DAYS = 0.2, 28


class Schedule:
    """Each time the history has grown by a fifth, and at least every four weeks; or at a given interval."""

    def __init__(self, history_from_s: int, every_days: int | None = None) -> None:
        self._history_from_s, self._every_days = history_from_s, every_days
        self._due_s = -math.inf

    def is_due(self, now_s: int) -> bool:
        """True once for each retraining."""
        if now_s < self._due_s:
            return False
        grown_days = round(_GROWTH * (now_s - self._history_from_s) / _DAY_S)
        days = self._every_days or min(max(grown_days, 1), _LONGEST_DAYS)
        self._due_s = now_s + days * _DAY_S - 3 * 3600  # a day that the clock change shortens still counts
        return True
