"""Serves the fleet's page beside the service that receives."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from gateway.site.fleet import Fleet
from gateway.tertiary.service.database import open_database
from gateway.tertiary.service.engines import DatabaseError
from gateway.tertiary.service.overview import overview
from gateway.web.fleet import FleetPages
from gateway.web.server import WebServer


@contextmanager
def serving_fleet(
    fleet: Fleet,
    connected: Callable[[], bool],
    log: Callable[[str], None],
    now_s: Callable[[], float],
    *,
    any_port: bool,
) -> Iterator[WebServer]:
    """Serve the fleet's pages within the block.

    The server has its own database connection, so that no reader delays the sites' messages.
    """
    with closing(open_database(fleet, create=False)) as database:

        def read() -> dict[str, Any] | None:
            try:
                return overview(fleet, database, now_s())
            except DatabaseError:
                return None

        def healthy() -> bool:
            try:
                database.read(lambda session: session.run("SELECT format FROM mgw"))
            except DatabaseError:
                return False
            return connected()

        pages = FleetPages(fleet, read, healthy, log, now_s)
        with closing(WebServer(pages.app, pages.settings, log, any_port=any_port)) as server:
            server.start()
            yield server
