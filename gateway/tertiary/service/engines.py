"""What differs between SQLite and PostgreSQL. Statements are written once, with `?` for arguments."""

import fcntl
import hashlib
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Protocol

Row = tuple[Any, ...]


class DatabaseError(OSError):
    """The database cannot be used just now. The next call connects again."""


class Session(Protocol):
    """Runs SQL statements inside a transaction."""

    def run(self, statement: str, arguments: Sequence[object] = ()) -> list[Row]:
        """Run one statement and return its rows."""

    def run_many(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        """Run one statement once for each row of arguments."""

    def insert(self, table: str, rows: Sequence[Sequence[object]]) -> None:
        """Insert whole rows into a table."""


class Engine(Session, Protocol):
    """A connection to one kind of database. Only `lock` is thread-safe."""

    name: str  # for messages
    blob: str  # the type of a column of bytes

    def transaction(self, *, writing: bool) -> AbstractContextManager[None]:
        """Return a context for one transaction, connecting if need be. Raises DatabaseError."""

    def schema_tables(self) -> set[str]:
        """Return the tables' names. Other workers that call this wait until this writing transaction ends."""

    def lock(self, name: str) -> AbstractContextManager[bool]:
        """Return a context that tries a lock across workers, and yields whether it got it."""

    def close(self) -> None:
        """Close the connection."""


def number_for(content: bytes) -> int:
    """Return a signed 64-bit hash, which fits a BIGINT."""
    return int.from_bytes(hashlib.blake2b(content, digest_size=8).digest(), signed=True)


class Sqlite:
    """The engine for an SQLite file. Its locks are files in a folder beside it."""

    blob = "BLOB"

    def __init__(self, path: Path) -> None:
        self._path, self.name = path, str(path)
        self._connection: sqlite3.Connection | None = None

    @contextmanager
    def transaction(self, *, writing: bool) -> Iterator[None]:
        """Run the block in one transaction, connecting if need be. Raises DatabaseError."""
        try:
            connection = self._connected()
            connection.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
            with connection:
                yield
        except (sqlite3.Error, OSError) as error:
            self.close()
            raise DatabaseError(
                f"{self.name}: cannot be used ({error}). Check the file and its disk."
            ) from None

    def run(self, statement: str, arguments: Sequence[object] = ()) -> list[Row]:
        """Run one statement and return its rows."""
        return self._connected().execute(statement, arguments).fetchall()

    def run_many(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        """Run one statement once for each row of arguments."""
        self._connected().executemany(statement, rows)

    def insert(self, table: str, rows: Sequence[Sequence[object]]) -> None:
        """Insert whole rows into a table."""
        self.run_many(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)

    def schema_tables(self) -> set[str]:
        """Return the tables' names."""
        return {name for (name,) in self.run("SELECT name FROM sqlite_master WHERE type = 'table'")}

    def lock(self, name: str) -> AbstractContextManager[bool]:
        """Return a context that tries a file lock, and yields whether it got it."""
        return self._file_lock(f"{number_for(name.encode()) % 2**64:016x}", fcntl.LOCK_NB)

    def close(self) -> None:
        """Close the connection. The next call opens it again."""
        if self._connection:
            self._connection.close()
            self._connection = None

    @contextmanager
    def _file_lock(self, name: str, option: int) -> Iterator[bool]:
        folder = self._path.with_name(f"{self._path.name}-locks")
        try:
            folder.mkdir(exist_ok=True)
            file = (folder / name).open("a")
        except OSError as error:
            raise DatabaseError(f"{folder}: cannot be written ({error.strerror})") from None
        with file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | option)
                held = True
            except BlockingIOError:
                held = False
            yield held

    def _connected(self) -> sqlite3.Connection:
        if self._connection is None:
            connection = sqlite3.connect(
                self._path, timeout=10, isolation_level=None, check_same_thread=False
            )
            self._connection = connection
            if not connection.execute("PRAGMA page_count").fetchone()[0]:
                with self._file_lock("new", 0):  # SQLite does not wait for a lock to change the journal mode
                    connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")  # an acknowledgement must outlast a power cut
        return self._connection
