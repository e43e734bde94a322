"""Gateways and their emulated plants, advanced together one tick at a time.

In the field the devices are polled every second, so a tick always has fresh readings, and a change of
load shows at once. Here the devices are read just before each tick. Where a tick begins with a new row
of the series, the plant first runs one second of that row, so that the readings show it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from gateway.secondary.control.memory import Now
from gateway.secondary.plant import Metered

Parts = list[tuple[int, Metered]]  # of a step: the seconds of each, and what flowed in it


class SteppedPlant(Protocol):
    """An emulated plant behind its devices. It may begin up to a second ahead of the first tick."""

    time_s: int  # UTC, up to which it has run
    metered: Metered  # over the last part of its last step

    def begins_row(self, time_s: int) -> bool:
        """Whether a row of its series begins at this time in UTC."""


class Step(Protocol):
    """Runs all plants for some seconds. With `settles`, leases that were not renewed end first."""

    def __call__(self, step_s: int, /, *, settles: bool = True) -> Mapping[str, Parts]:
        """Returns each site's parts of the step."""


@dataclass(frozen=True, slots=True)
class SteppedTick:
    """What one site's plant did in one tick."""

    now: Now
    metered: Metered


def run_tick(
    plants: Mapping[str, SteppedPlant],
    step: Step,
    control: Callable[[], None],
    time_s: int,
    length_s: int,
) -> Mapping[str, Parts]:
    """One tick from `time_s`. `control` ticks the plants' gateways."""
    ahead_s = next(iter(plants.values())).time_s - time_s
    lead: Mapping[str, Parts] = {}
    if ahead_s:
        lead = {name: [(ahead_s, plant.metered)] for name, plant in plants.items()}
    elif length_s > 1 and any(plant.begins_row(time_s) for plant in plants.values()):
        # The gateway has yet to have its turn, so no lease may end in this second.
        lead, ahead_s = step(1, settles=False), 1
    control()
    rest = step(length_s - ahead_s)
    return {name: lead[name] + parts for name, parts in rest.items()} if lead else rest


def tick_spans(start_s: int, end_s: int, tick_s: int) -> Iterator[tuple[int, int]]:
    """Each tick's start and length. The last is cut short at `end_s`."""
    return ((time_s, min(tick_s, end_s - time_s)) for time_s in range(start_s, end_s, tick_s))


def mean_of(parts: Sequence[tuple[int, Metered]]) -> Metered:
    """Powers as means over all parts; states of charge and voltages as at the end."""
    last, total_s = parts[-1][1], sum(seconds for seconds, _ in parts)
    if len(parts) == 1:
        return last

    def mean(of: Callable[[Metered], float]) -> float:
        return sum(seconds * of(metered) for seconds, metered in parts) / total_s

    return replace(
        last,
        kw={
            name: sum(seconds * metered.kw[name] for seconds, metered in parts) / total_s for name in last.kw
        },
        unserved_kw=mean(lambda metered: metered.unserved_kw),
        loss_kw=mean(lambda metered: metered.loss_kw),
        limited=frozenset().union(*(metered.limited for _, metered in parts)),
    )
