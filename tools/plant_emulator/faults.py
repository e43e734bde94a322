"""Things that can go wrong with the emulated plant for a while."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Derating:
    """A battery, a genset, a hydrogen plant or the grid is held to this power. At 0 it is out of service."""

    asset: str
    limit_kw: float
    start_s: float
    end_s: float = math.inf


def limits_at(faults: tuple[Derating, ...], time_s: int) -> dict[str, float]:
    if not faults:
        return {}
    active = [fault for fault in faults if fault.start_s <= time_s < fault.end_s]
    return {fault.asset: fault.limit_kw for fault in sorted(active, key=lambda fault: -fault.limit_kw)}


@dataclass(frozen=True)
class LoadStep:
    load: str | None  # None is every load
    factor: float
    start_s: float
    end_s: float


def stepped(
    kw: dict[str, float], loads: list[str], steps: tuple[LoadStep, ...], time_s: int
) -> dict[str, float]:
    for step in steps:
        if step.start_s <= time_s < step.end_s:
            kw = kw | {name: kw[name] * step.factor for name in ([step.load] if step.load else loads)}
    return kw
