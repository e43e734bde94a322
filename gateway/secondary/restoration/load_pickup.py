"""After a blackout: which load is connected next, and which one brought the bus down."""

import math
from collections.abc import Callable, Sequence

from gateway.site.assets import Load

_APART_S = 4  # for the inrush of the last one to pass
_PATIENCE_S = 120
_BLAMED_WITHIN_S = 10
_FIRST_BAN_S, _LONGEST_BAN_S = 300, 7200
_FORGOTTEN_S = 86400  # or one fault a season would add up to the longest ban


def by_priority(loads: Sequence[Load]) -> list[Load]:
    """The dearest first; among equals, the first in the file."""
    return sorted(loads, key=lambda load: -load.unserved_cost_per_kwh)


class LoadPickup:
    def __init__(self, loads: Sequence[Load], lag_s: float) -> None:
        self._order, self._lag_s = [load.name for load in by_priority(loads)], lag_s
        self.waiting: list[str] = []
        self.banned_until_s: dict[str, float] = {}
        self._bans: dict[str, tuple[float, float]] = {}  # how long the last one was, and when it ended
        self._last: tuple[str | None, float] = (None, -math.inf)  # connected, and when
        self._since_s = -math.inf

    def connected(self, name: str, now_s: float) -> None:
        self._last = (name, now_s)

    def went_dark(self, now_s: float, *, on_purpose: bool) -> None:
        name, at_s = self._last
        if name and not on_purpose and now_s - at_s <= _BLAMED_WITHIN_S + self._lag_s:
            last_s, ended_s = self._bans.get(name, (0.0, -math.inf))
            ban_s = min(2 * last_s, _LONGEST_BAN_S) if now_s - ended_s < _FORGOTTEN_S else _FIRST_BAN_S
            self._bans[name], self.banned_until_s[name] = (ban_s, now_s + ban_s), now_s + ban_s
        self._last, self._since_s = (None, -math.inf), math.inf
        self.waiting = list(self._order)

    def forgive(self, now_s: float) -> None:
        self.banned_until_s = {name: end_s for name, end_s in self.banned_until_s.items() if now_s < end_s}

    def next_load(self, may_connect: Callable[[str], bool], now_s: float, *, sound: bool) -> str | None:
        """Called while the bus is live. A load that is passed over is left to ordinary control."""
        self._since_s = min(self._since_s, now_s)
        waited_s = now_s - self._since_s
        if waited_s >= _PATIENCE_S + self._lag_s:
            self.waiting = []
        # The last load's turn is over only when it has been seen to do no harm.
        if not sound or waited_s < (_APART_S + self._lag_s if self._last[0] else 1):
            return None
        while self.waiting:
            if may_connect(name := self.waiting.pop(0)):
                self._since_s = now_s
                return name
        return None
