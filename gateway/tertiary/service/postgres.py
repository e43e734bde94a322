"""The coordinator's database on PostgreSQL. No part of its URL reaches a message."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from gateway.common.errors import InputError
from gateway.tertiary.service.engines import DatabaseError, Row, number_for

# So that a server which vanishes is noticed within a minute. The URL may set others.
_DEFAULTS = {
    "connect_timeout": 10,
    "keepalives_idle": 20,
    "keepalives_interval": 10,
    "tcp_user_timeout": 50_000,
}
# The same for a worker that vanishes with locks held; and no acknowledgement before the commit is on disk.
_SETTINGS = """
SET tcp_keepalives_idle = 20; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3;
SET idle_in_transaction_session_timeout = '60s'; SET default_transaction_isolation = 'read committed';
SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'
"""
_SCHEMA_LOCK = number_for(b"mgw schema")
# libpq's messages quote the host and the user, which may hold part of a password that was not
# percent-encoded.
_REASONS = {
    "password": "the password was refused, or none was given",
    "does not exist": "the database or the user does not exist",
    "pg_hba": "pg_hba.conf does not let this user in",
    "certificate": "its certificate is not trusted",
}


class Postgres:
    """The engine for PostgreSQL, with one connection for data and another for advisory locks."""

    name = "The PostgreSQL database"
    blob = "BYTEA"

    def __init__(self, url: str) -> None:
        try:
            self._keys: dict[str, Any] = _DEFAULTS | conninfo_to_dict(url)
        except (psycopg.Error, ValueError):
            raise InputError(
                "database in [coordinator] is not a valid URL. Write postgresql://USER:PASSWORD@HOST/NAME, "
                "with signs in the password percent-encoded."
            ) from None
        self._connections: dict[str, psycopg.Connection[Row]] = {}
        self._locking = threading.Lock()
        self._held: set[str] = set()  # a session may take its own advisory lock twice

    @contextmanager
    def transaction(self, *, writing: bool) -> Iterator[None]:
        """Connect if need be, and make the block one transaction if it writes. Raises DatabaseError."""
        with self._using("data") as connection:
            if writing:
                with connection.transaction():
                    yield
            else:
                yield

    def run(self, statement: str, arguments: Sequence[object] = ()) -> list[Row]:
        """Run one statement and return its rows, if it has any."""
        # Not prepared: a plan made while a table was small would go on scanning all of it.
        cursor = self._connections["data"].execute(statement.replace("?", "%s"), arguments, prepare=False)
        return cursor.fetchall() if cursor.rownumber is not None else []

    def run_many(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        """Run one statement once for each row of arguments."""
        self._connections["data"].cursor().executemany(statement.replace("?", "%s"), rows)

    def insert(self, table: str, rows: Sequence[Sequence[object]]) -> None:
        """Insert whole rows into a table, with COPY."""
        with self._connections["data"].cursor().copy(f"COPY {table} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)

    def schema_tables(self) -> set[str]:
        """Return the tables' names, and hold the schema's lock until the transaction ends."""
        self.run("SELECT pg_advisory_xact_lock(?)", (_SCHEMA_LOCK,))
        query = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
        return {name for (name,) in self.run(query)}

    @contextmanager
    def lock(self, name: str) -> Iterator[bool]:
        """Try an advisory lock for the block, and yield whether it was taken."""
        key = number_for(f"mgw lock {name}".encode())
        with self._locking:
            held = name not in self._held and self._try_lock(key)
            if held:
                self._held.add(name)
        try:
            yield held
        finally:
            if held:
                with self._locking, suppress(DatabaseError):  # a lost session has already released it
                    self._held.discard(name)
                    with self._using("locks") as connection:
                        connection.execute("SELECT pg_advisory_unlock(%s)", (key,))

    def close(self) -> None:
        """Close the connections. The next call opens them again."""
        for purpose in list(self._connections):
            self._connections.pop(purpose).close()

    def _try_lock(self, key: int) -> bool:
        def attempt() -> bool:
            with self._using("locks") as connection:
                return connection.execute("SELECT pg_try_advisory_lock(%s)", (key,)).fetchall()[0][0]

        try:
            return attempt()
        except DatabaseError:  # the server may have been restarted since the last one
            return attempt()

    @contextmanager
    def _using(self, purpose: str) -> Iterator[psycopg.Connection[Row]]:
        try:
            if purpose not in self._connections:
                self._connections[purpose] = psycopg.connect(autocommit=True, **self._keys)
                self._connections[purpose].execute(_SETTINGS)
            yield self._connections[purpose]
        except (psycopg.Error, UnicodeError) as error:
            if connection := self._connections.pop(purpose, None):
                connection.close()
            raise DatabaseError(
                f"{self.name} cannot be used ({_reason(error)}). Check it, and database in [coordinator]."
            ) from None


def _reason(error: Exception) -> str:
    if isinstance(error, psycopg.Error) and error.sqlstate:
        return type(error).__name__
    return next((reason for sign, reason in _REASONS.items() if sign in str(error)), "it cannot be reached")
