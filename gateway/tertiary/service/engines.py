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
    def run(self, statement: str, arguments: Sequence[object] = ()) -> list[Row]: ...

    def run_many(self, statement: str, rows: Sequence[Sequence[object]]) -> None: ...

    def insert(self, table: str, rows: Sequence[Sequence[object]]) -> None: ...


class Engine(Session, Protocol):
    """Not thread-safe, but for `lock`."""

    name: str  # for messages
    blob: str  # the type of a column of bytes

    def transaction(self, *, writing: bool) -> AbstractContextManager[None]:
        """Connects if need be. Raises DatabaseError."""

    def schema_tables(self) -> set[str]:
        """Other workers that ask wait until this writing transaction ends."""

    def lock(self, name: str) -> AbstractContextManager[bool]: ...

    def close(self) -> None: ...


def number_for(content: bytes) -> int:
    """A hash that fits a BIGINT."""
    return int.from_bytes(hashlib.blake2b(content, digest_size=8).digest(), signed=True)


class Sqlite:
    blob = "BLOB"

    def __init__(self, path: Path) -> None:
        self._path, self.name = path, str(path)
        self._connection: sqlite3.Connection | None = None

    @contextmanager
    def transaction(self, *, writing: bool) -> Iterator[None]:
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
        return self._connected().execute(statement, arguments).fetchall()

    def run_many(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        self._connected().executemany(statement, rows)

    def insert(self, table: str, rows: Sequence[Sequence[object]]) -> None:
        self.run_many(f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows[0]))})", rows)

    def schema_tables(self) -> set[str]:
        return {name for (name,) in self.run("SELECT name FROM sqlite_master WHERE type = 'table'")}

    def lock(self, name: str) -> AbstractContextManager[bool]:
        return self._file_lock(f"{number_for(name.encode()) % 2**64:016x}", fcntl.LOCK_NB)

    def close(self) -> None:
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
                with self._file_lock("new", 0):  # SQLite does not wait its turn to change the journal
                    connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")  # an acknowledgement must outlast a power cut
        return self._connection
