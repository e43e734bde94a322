"""Fixtures for Mosquitto and PostgreSQL. A test module imports those that it needs."""

import importlib.util
import shutil
from contextlib import ExitStack, closing

import pytest

from benchmarks.services import MOSQUITTO, POSTGRES_BIN, Mosquitto, PostgreSQL

__all__ = ["database_url", "needs_mosquitto", "postgres", "start_broker"]

needs_mosquitto = pytest.mark.skipif(
    not (MOSQUITTO and shutil.which("mosquitto_passwd") and shutil.which("openssl")),
    reason="Mosquitto or openssl is not installed",
)


@pytest.fixture
def start_broker(tmp_path):
    """Gives a running broker with the supplied configuration, and the named sites enrolled."""
    if needs_mosquitto.args[0]:
        pytest.skip(needs_mosquitto.kwargs["reason"])
    with ExitStack() as stack:

        def start(*sites, users=()):
            broker = stack.enter_context(closing(Mosquitto(tmp_path / "broker", sites, users)))
            broker.start()
            return broker

        yield start


@pytest.fixture(scope="module")
def postgres():
    if not (POSTGRES_BIN and importlib.util.find_spec("psycopg")):
        pytest.skip("PostgreSQL or psycopg is not installed")
    with closing(PostgreSQL()) as server:
        server.start()
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    """What `database` in [coordinator] takes, for an empty one of each kind. Import `postgres` too."""
    return "fleet.sqlite" if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()
