"""What happened in the emulated plant, whatever its instruments showed. Times are UTC seconds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from gateway.secondary.plant import Metered

_DARK_SHARE = 0.9  # a load that gets less of its demand than this is without supply

StopCause = Literal[
    "signal",  # its start signal dropped
    "own-control",  # the site's own SoC rule, which holds until a gateway first writes
    "person",
    "shutdown",
    "stall",
    "fuel",  # or a derating to 0
]


@dataclass
class DarkSpell:
    """A load was without supply. `shed` tells an open contactor on a live bus from a loss of supply."""

    begin_s: int
    end_s: int
    shed: bool


@dataclass(frozen=True)
class EngineStop:
    """An engine was made to stop. One that runs on stands still only later."""

    genset: str
    time_s: int
    cause: StopCause
    kw: float  # its output just before
    charge_kw: float  # what the batteries took just before


@dataclass(frozen=True)
class StartWhileTurning:
    """A start signal reached an engine in auto that had not yet come to rest."""

    genset: str
    time_s: int


class PlantRecord:
    """The events by which a controller is judged."""

    def __init__(self, loads: Iterable[str]) -> None:
        self.dark: dict[str, list[DarkSpell]] = {name: [] for name in loads}
        self.stops: list[EngineStop] = []
        self.starts_while_turning: list[StartWhileTurning] = []

    def note_loads(
        self, metered: Metered, demand_kw: Mapping[str, float], shed: Iterable[str], begin_s: int, end_s: int
    ) -> None:
        """Add one part of a step, in which the loads in `shed` were switched off."""
        for name in metered.limited.intersection(self.dark):
            if metered.kw[name] < _DARK_SHARE * demand_kw[name]:
                spells, is_shed = self.dark[name], name in shed
                if spells and (spells[-1].end_s, spells[-1].shed) == (begin_s, is_shed):
                    spells[-1].end_s = end_s
                else:
                    spells.append(DarkSpell(begin_s, end_s, is_shed))

    def dark_s(self, load: str) -> int:
        """For how long in all this load has been without supply."""
        return sum(spell.end_s - spell.begin_s for spell in self.dark[load])
