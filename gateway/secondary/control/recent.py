"""Load and renewables over the last minutes, so that no rule acts on a motor's start or one cloud."""

from dataclasses import dataclass

from gateway.secondary.plant import Snapshot
from gateway.site.model import Site

_SMOOTHING_S = 120


@dataclass(frozen=True, slots=True)
class Recent:
    load_kw: float
    renewable_kw: float


def smoothed(before: Recent | None, site: Site, snapshot: Snapshot, tick_s: int) -> Recent:
    load_kw = sum(snapshot.power_kw[load.name] for load in site.load)
    renewable_kw = sum(snapshot.power_kw[source.name] for source in site.renewables)
    if before is None or tick_s >= _SMOOTHING_S:
        return Recent(load_kw, renewable_kw)
    weight = tick_s / _SMOOTHING_S
    return Recent(
        before.load_kw + weight * (load_kw - before.load_kw),
        before.renewable_kw + weight * (renewable_kw - before.renewable_kw),
    )
