"""The tables of the history, and how its file is made and opened for reading."""

import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from gateway.store.faults import DamageError, check_format, is_full, primary_code
from gateway.store.folder import sync_to_disk

FORMAT = 1
FILE_NAME = "history.sqlite"
PAGE_BYTES = 1024  # a commit rewrites about eight pages, so small ones spare the card
_APPLICATION_ID = int.from_bytes(b"mgw ")

_TABLES = """
CREATE TABLE state (document BLOB NOT NULL);
CREATE TABLE layouts (id INTEGER PRIMARY KEY AUTOINCREMENT, owner TEXT NOT NULL, names BLOB NOT NULL);
CREATE TABLE samples (
    seq INTEGER PRIMARY KEY, time_s INTEGER NOT NULL, length_s INTEGER NOT NULL,
    trusted INTEGER NOT NULL, layout INTEGER NOT NULL, packed BLOB NOT NULL);
CREATE TABLE rollups (
    seq INTEGER PRIMARY KEY, time_s INTEGER NOT NULL, length_s INTEGER NOT NULL,
    trusted INTEGER NOT NULL, layout INTEGER NOT NULL, packed BLOB NOT NULL, first_seq INTEGER NOT NULL);
CREATE TABLE events (
    seq INTEGER PRIMARY KEY, time_s INTEGER NOT NULL, trusted INTEGER NOT NULL,
    kind TEXT NOT NULL, subject TEXT NOT NULL, text TEXT NOT NULL);
CREATE INDEX samples_by_time ON samples (time_s);
CREATE INDEX rollups_by_time ON rollups (time_s);
"""
SAMPLE_COLUMNS = "seq, time_s, length_s, trusted, layout, packed"


class State(msgspec.Struct):
    """The one row of `state`, rewritten by each transaction."""

    identity: str
    last_seq: int = 0
    last_time_s: int | None = None
    synced_seq: int | None = None  # None at a site that has never synced
    dropped_seq: int = 0  # the newest record that was rolled up or dropped
    raw_bytes: int = 0
    # Who wrote last, and which batch: a commit that reported an error may still have happened.
    writer: str = ""
    batch: int = 0


def beside(path: Path, ending: str) -> Path:
    """Return the path with an ending added to its name."""
    return path.with_name(path.name + ending)


def create(path: Path) -> None:
    """Make an empty history. It appears whole or not at all, so a partial one is known to be damaged."""
    draft = beside(path, ".tmp")
    draft.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
        connection.executescript(
            f"PRAGMA page_size = {PAGE_BYTES}; PRAGMA auto_vacuum = INCREMENTAL;"
            "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;"
            f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {FORMAT}; {_TABLES}"
        )
        connection.execute("INSERT INTO state VALUES (?)", (msgspec.json.encode(State(uuid.uuid4().hex)),))
    sync_to_disk(draft)
    draft.replace(path)
    sync_to_disk(path.parent)


def read_state(connection: sqlite3.Connection, path: Path) -> State:
    """Return the history's bookkeeping. Raises DamageError, or InputError for a later format."""
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise DamageError("it is not a history")
    check_format(path, connection.execute("PRAGMA user_version").fetchone()[0], FORMAT)
    try:
        (document,) = connection.execute("SELECT document FROM state").fetchone()
        return msgspec.json.decode(document, type=State)
    except (TypeError, msgspec.DecodeError) as error:
        raise DamageError("its state cannot be read") from error


def connect(path: Path, options: str) -> sqlite3.Connection:
    """Open the file with these URI options. The caller begins each transaction."""
    uri = f"{path.absolute().as_uri()}?{options}"
    connection = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False, timeout=2)
    connection.text_factory = lambda text: text.decode(errors="replace")
    return connection


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One short read transaction, on a connection that cannot write."""
    # With no log there is no writer, and `immutable` keeps SQLite from making files of its own.
    log = beside(path, "-wal")
    if not log.exists():
        connection = _begin(path, "immutable=1")
    else:
        try:
            connection = _begin(path, "")
        except sqlite3.OperationalError as error:
            read_only = primary_code(error) in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)
            # The log's index is absent and cannot be made. Do without it, or build it in memory.
            if (read_only or is_full(error)) and log.stat().st_size == 0:
                connection = _begin(path, "immutable=1")
            elif read_only:
                connection = _begin(path, "vfs=unix-none", locking="EXCLUSIVE")
            else:
                raise
    with closing(connection):
        yield connection


def _begin(path: Path, option: str, locking: str = "NORMAL") -> sqlite3.Connection:
    connection = connect(path, f"mode=ro&{option}")
    try:
        # `writable_schema` lets SQLite read what is left of a truncated file.
        connection.executescript(
            f"PRAGMA locking_mode = {locking}; PRAGMA writable_schema = ON; BEGIN; PRAGMA user_version;"
        )
    except BaseException:
        connection.close()
        raise
    return connection
