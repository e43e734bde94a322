"""Load and renewables over the last minutes, so that no rule acts on a motor's start or one cloud."""

from dataclasses import dataclass

_SMOOTHING_S = 120


@dataclass(frozen=True, slots=True)
class Recent:
    load_kw: float
    renewable_kw: float


def smoothed(before: Recent | None, load_kw: float, renewable_kw: float, tick_s: int) -> Recent:
    """The running means, one tick further on."""
    if before is None or tick_s >= _SMOOTHING_S:
        return Recent(load_kw, renewable_kw)
    weight = tick_s / _SMOOTHING_S
    return Recent(
        before.load_kw + weight * (load_kw - before.load_kw),
        before.renewable_kw + weight * (renewable_kw - before.renewable_kw),
    )
