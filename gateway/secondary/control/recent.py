"""Load and renewables over the last minutes, so that no rule acts on a motor's start or one cloud."""

from collections.abc import Mapping
from dataclasses import dataclass

_SMOOTHING_S = 120
_USUAL_S = 86400


@dataclass(frozen=True, slots=True)
class Recent:
    """Running means, in kW."""

    load_kw: float
    renewable_kw: float
    usual_kw: Mapping[str, float]  # by load, over about a day in which it was connected
    seen_s: float  # how long these have been kept


def smoothed(
    before: Recent | None, load_kw: float, renewable_kw: float, connected_kw: Mapping[str, float], tick_s: int
) -> Recent:
    """The running means, one tick further on."""
    if before is None:
        return Recent(load_kw, renewable_kw, connected_kw, tick_s)
    seen_s, usual_kw = before.seen_s + tick_s, dict(before.usual_kw)
    for name, kw in connected_kw.items():
        usual_kw[name] = usual_kw.get(name, kw) + tick_s / min(seen_s, _USUAL_S) * (
            kw - usual_kw.get(name, kw)
        )
    if tick_s >= _SMOOTHING_S:
        return Recent(load_kw, renewable_kw, usual_kw, seen_s)
    weight = tick_s / _SMOOTHING_S
    return Recent(
        before.load_kw + weight * (load_kw - before.load_kw),
        before.renewable_kw + weight * (renewable_kw - before.renewable_kw),
        usual_kw,
        seen_s,
    )
