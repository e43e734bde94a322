"""The site as its devices can really be run."""

from msgspec.structs import replace

from gateway.secondary.actuation.gensets import SPINS_DOWN_S
from gateway.site.model import Site
from gateway.site.values import SHORTEST_RUN_MIN
from gateway.site.wiring import Wiring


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
    stores = (wiring.hydrogen[store.name].controllable_site(store) for store in site.hydrogen)
    return replace(site, load=tuple(loads), genset=tuple(gensets), hydrogen=tuple(stores))
