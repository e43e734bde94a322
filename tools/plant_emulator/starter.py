"""An emulated genset's own start controller."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from gateway.site.assets import Genset
from gateway.site.model import Site

_OWN_START_UNDER_PCT, _OWN_STOP_PCT = 2, 80


@dataclass
class Starter:
    """A genset's own controller."""

    genset: Genset
    delay_s: float
    auto: bool = True
    turning: bool = False
    cranks: int = 0
    _asked_s: float = math.inf
    _own_run: bool = False

    @property
    def catches_s(self) -> float:
        """When the engine that is asked for will turn, or did. Infinite while it is not asked for."""
        return self._asked_s + self.delay_s

    def advance(self, asked: bool, faults: Collection[str], time_s: float) -> None:
        """Take the start signal and the genset's faults as they stand at `time_s`."""
        self.auto = not {"hand-stop", "hand-start"} & set(faults)
        self.cranks += asked and self.auto and self._asked_s == math.inf
        self._asked_s = min(self._asked_s, time_s) if asked and self.auto else math.inf
        caught = time_s - self._asked_s >= self.delay_s and (self.turning or "no-start" not in faults)
        self.turning = "hand-start" in faults or caught

    def own_wish(self, site: Site, soc_pct: Mapping[str, float]) -> bool:
        """The usual arrangement without a gateway: start just under the floor, and stop at 80 %."""
        if all(
            soc_pct[bank.name] <= max(0.5, bank.soc_min_pct - _OWN_START_UNDER_PCT) for bank in site.battery
        ):
            self._own_run = not site.grid
        elif all(soc_pct[bank.name] >= min(_OWN_STOP_PCT, bank.soc_max_pct) for bank in site.battery):
            self._own_run = False
        return self._own_run
