"""Things in a valid [[hydrogen]] table that an installer probably did not mean."""

from collections.abc import Iterator

from gateway.site.hydrogen import MACHINES, Hydrogen, in_words
from gateway.site.model import Site
from gateway.site.values import SHORTEST_RUN_MIN
from gateway.site.wiring import Wiring


def hydrogen_warnings(site: Site) -> list[str]:
    return [f'Hydrogen "{store.name}" {doubt}.' for store in site.hydrogen for doubt in _doubts(site, store)]


def _doubts(site: Site, store: Hydrogen) -> Iterator[str]:
    if not (site.battery or site.grid):
        yield (
            "has no battery or grid beside it. Its machines follow a load slowly, and "
            "control counts on neither to form the grid"
        )
    if not store.size:
        yield "has no electrolyser and no fuel cell, so it does nothing"
    if not store.soc_min_pct <= store.start_soc_pct <= store.soc_max_pct:
        yield f"starts at {store.start_soc_pct:g} %, outside its band"
    least_kw = max(store.drawn_kw(store.fuel_cell_min_kw), -store.drawn_kw(-store.electrolyser_min_kw))
    hours = max(site.dispatch.step_min, SHORTEST_RUN_MIN) / 60
    if least_kw * hours > store.kwh(store.soc_max_pct - store.soc_min_pct):
        yield (
            f"has too small a tank for {60 * hours:g} minutes at a machine's minimum, so no plan runs that "
            "machine. capacity_kwh is in kWh: a kilogram is 33.3"
        )


def hydrogen_wiring_warnings(site: Site, wiring: Wiring) -> list[str]:
    return [
        f'The {in_words(mode)} of "{store.name}" has no lever, so control cannot start it.'
        for store in site.hydrogen
        for mode in MACHINES
        if store.kw(mode) and not wiring.hydrogen[store.name].commanders(mode)
    ]
