"""What is believed about one tank, from its gauge and in its absence."""

import math
from collections import deque

from gateway.site.tank import TankStore

# A gauge wanders with the tank's temperature. Once at an edge of its band, the level stays there until it
# is clearly inside, or each wander would start a machine.
_AT_EDGE_PCT, _INSIDE_PCT = 0.1, 1.0
_OVERFULL_PCT = 125.0  # beyond this it is the sensor that is wrong


class TankEstimator:
    """Follows a tank's gauge, and counts its energy while the gauge is absent."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=3)
        self._pct: float | None = None
        self._edge_pct: float | None = None
        self.blind = True

    def level_pct(self, store: TankStore, gauged: float | None, kw: float, step_s: float) -> float:
        """Unseen, it is counted down and never up. One that has never been read is taken to be empty."""
        if gauged is not None:
            gauged = store.level_pct(gauged)
        self.blind = gauged is None or gauged > _OVERFULL_PCT
        if gauged is not None and not self.blind:
            self._recent.append(min(max(gauged, 0.0), 100.0))
            self._pct = sorted(self._recent)[len(self._recent) // 2]
        elif self._pct is not None:
            self._recent.clear()
            drawn_pct = store.drawn_kw(max(kw, 0.0)) * step_s / 3600 / store.kwh(1)
            self._pct = max(0.0, self._pct * store.retention(step_s / 3600) - drawn_pct)
        return store.soc_min_pct if self._pct is None else self._held(store, self._pct)

    def _held(self, store: TankStore, pct: float) -> float:
        low, high = store.soc_min_pct, store.soc_max_pct
        if not low + _AT_EDGE_PCT < pct < high - _AT_EDGE_PCT:
            self._edge_pct = low if pct - low < high - pct else high
        elif abs(pct - (math.inf if self._edge_pct is None else self._edge_pct)) >= _INSIDE_PCT:
            self._edge_pct = None
        return self._edge_pct if self._edge_pct is not None and low < pct < high else pct
