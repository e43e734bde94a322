"""The site as its devices can really be run."""

from msgspec.structs import replace

from gateway.secondary.actuation.gensets import SPINS_DOWN_S
from gateway.site.model import Site
from gateway.site.values import SHORTEST_RUN_MIN
from gateway.site.wiring import OWN_WIRING, Wiring


def controllable_site(site: Site, wiring: Wiring) -> Site:
    """A load with no contactor ranks with the dearest, and no real engine is started for a moment."""
    dearest = site.dearest_load_per_kwh
    loads = (
        load if load.name in wiring.switches else replace(load, unserved_cost_per_kwh=dearest)
        for load in site.load
    )
    gensets = (
        replace(
            genset,
            min_run_min=max(genset.min_run_min, SHORTEST_RUN_MIN),
            min_stop_min=max(genset.min_stop_min, SPINS_DOWN_S / 60),
        )
        for genset in site.genset
    )
    own = {
        kind: tuple(wiring.own[each.name].controllable() for each in getattr(site, kind))
        for kind in OWN_WIRING
    }
    return replace(site, load=tuple(loads), genset=tuple(gensets), **own)
