"""The checks of a site that go beyond its own file. Every way in takes them from here."""

from dataclasses import dataclass

from gateway.network.placement import Placement, place, with_network_texts
from gateway.secondary.control.strategies.loader import with_controller_files
from gateway.site.model import Site
from gateway.site.wiring import Wiring, check_runnable, wire


@dataclass(frozen=True)
class Runnable:
    """A site that has passed every check for a live run."""

    site: Site  # with its side files
    wiring: Wiring
    placement: Placement | None


def with_side_files(site: Site) -> Site:
    """Keeps those of its network and of the controller in use, so each is read once. Raises InputError."""
    return with_controller_files(with_network_texts(site))


def runnable(site: Site) -> Runnable:
    """All that a live gateway needs from the files. Raises InputError."""
    wiring = wire(site)
    check_runnable(site, wiring)
    site = with_side_files(site)
    return Runnable(site, wiring, place(site) if site.network else None)
