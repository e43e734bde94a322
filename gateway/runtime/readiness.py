"""The checks of a site that go beyond its own file. Every way in takes them from here."""

from dataclasses import dataclass

from gateway.control.strategies.laws import with_laws
from gateway.network.placement import Placement, check_network, place
from gateway.site.model import Site
from gateway.site.wiring import Wiring, check_runnable, wire


@dataclass(frozen=True)
class Runnable:
    site: Site  # with its laws
    wiring: Wiring
    placement: Placement | None


def check_side_files(site: Site) -> None:
    """Those of its network, and of the controller in use. Raises InputError."""
    check_network(site)
    with_laws(site)


def runnable(site: Site) -> Runnable:
    """All that a live gateway needs from the files. Raises InputError."""
    wiring = wire(site)
    check_runnable(site, wiring)
    return Runnable(with_laws(site), wiring, place(site) if site.network else None)
