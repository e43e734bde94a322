"""The one connection that writes the history."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from pathlib import Path

import msgspec

from gateway.store import log_index, schema
from gateway.store.backlog import Batch
from gateway.store.faults import DamageError
from gateway.store.packing import RowWriter
from gateway.store.records import Event
from gateway.store.schema import PAGE_BYTES, State, beside
from gateway.store.trimming import drop_oldest

_MOST_DROPS = 16  # at a time, unless the records to be written need more
_MOST_LAYOUTS = 64
_HEADER_BYTES = 18  # SQLite's name and the page size
_SEQ_SKIP = 1 << 20  # more records than a log can hold


def files_of(path: Path) -> list[Path]:
    """Return the paths of a database, its write-ahead log and the log's index."""
    return [path, beside(path, "-wal"), beside(path, "-shm")]


def check(path: Path) -> None:
    """Raise if the file is damaged, foreign or newer. It does not write, so such a file stays as it is."""
    if not path.exists():
        if beside(path, "-wal").exists():
            raise DamageError("only its log is left")
    elif not path.is_file() or path.stat().st_size < PAGE_BYTES:
        raise DamageError("it is empty")
    else:
        with schema.reading(path) as connection:
            schema.read_state(connection, path)


class Database:
    """The history's file, open for writing, with a write-ahead log of about `log_bytes`."""

    def __init__(self, path: Path, log_bytes: int) -> None:
        check(path)
        if not path.exists():
            schema.create(path)
        # A card may lose commits that it had confirmed. Their numbers must not be given again.
        self.seq_to_skip = _SEQ_SKIP if beside(path, "-wal").exists() else 0
        self._path, self._log_pages = path, log_bytes // PAGE_BYTES
        self._file = path.stat()
        self.layouts: dict[int, bytes] = {}  # the latest, for salvage: without them no sample can be read
        self.connection = schema.connect(path, "mode=rw")
        # Held as long as the connection: closing any descriptor of a file drops the process's locks on it.
        self._descriptor: int | None = None
        self._is_mapped = False
        try:
            self._descriptor = os.open(path, os.O_RDONLY)
            self._header = os.pread(self._descriptor, _HEADER_BYTES, 0)
            self.connection.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cell_size_check = ON;"
                "PRAGMA secure_delete = OFF;"  # Debian's default writes zeros over all that is dropped
                f"PRAGMA wal_autocheckpoint = {self._log_pages}; PRAGMA journal_size_limit = {2 * log_bytes};"
            )
            self.state = schema.read_state(self.connection, path)
            for table in ("samples", "rollups", "events"):
                self.connection.execute(f"SELECT * FROM {table} ORDER BY seq DESC LIMIT 1").fetchall()
            self._note_layouts()
            self._is_mapped = beside(path, "-shm").exists()
        except BaseException:
            self.close()
            raise

    def is_in_place(self) -> bool:
        """Whether the open file is still at its path. SQLite would go on writing to a removed one."""
        return self._path.exists() and os.path.samestat(self._file, self._path.stat())

    def verify_header(self) -> None:
        """Raise DamageError if the start of the file has changed since it was opened."""
        if self._descriptor is not None and os.pread(self._descriptor, _HEADER_BYTES, 0) != self._header:
            raise DamageError("its header is gone")

    def size_bytes(self) -> int:
        """Return the size of the file with its free pages, but without the log."""
        return self._pragma("page_count") * PAGE_BYTES

    def write(self, batches: Sequence[Batch], writer: str) -> None:
        """Write batches in one transaction, and number their records. `writer` identifies this run."""
        with self._transaction() as state:
            state.last_seq += self.seq_to_skip
            rows = RowWriter(self.connection, "samples")
            for batch in batches:
                for record in batch.records():
                    state.last_seq += 1
                    if isinstance(record, Event):
                        self._insert_event(record, state.last_seq)
                    else:
                        row = rows.row(record, state.last_seq)
                        self.connection.execute("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?)", row)
                        state.raw_bytes += len(row[-1])
                trusted_times = (record.time_s for record in batch.held if record.trusted)
                state.last_time_s = max(trusted_times, default=state.last_time_s)
                state.writer, state.batch = writer, batch.number
        with suppress(sqlite3.Error):  # the commit stands
            self._note_layouts()
        if self.seq_to_skip:
            self.seq_to_skip = 0
            self.checkpoint()  # or losing this log too would lose the skip

    def make_room(self, room_bytes: int, incoming_bytes: int) -> None:
        """Move a bounded step towards a file of `room_bytes` in which `incoming_bytes` are free."""
        most_used = room_bytes - min(incoming_bytes, room_bytes // 2)
        if (used := self._used_bytes()) > most_used:
            with self._transaction() as state:
                drops = 0
                while drop_oldest(self.connection, state, room_bytes):
                    drops += 1
                    left = self._used_bytes()
                    if left <= most_used or (drops >= _MOST_DROPS and used - left >= incoming_bytes):
                        break
        excess = self._pragma("page_count") - room_bytes // PAGE_BYTES
        if (pages := min(excess, self._pragma("freelist_count"), self._log_pages // 2)) > 0:
            self.connection.executescript(f"PRAGMA incremental_vacuum({pages})")

    def checkpoint(self) -> None:
        """Copy the log into the file, so that the next commit reuses the log's room."""
        self._mend_index()
        with suppress(sqlite3.OperationalError):  # the log is durable as it is
            self.connection.execute("PRAGMA wal_checkpoint(RESTART)").fetchall()

    def close(self) -> None:
        """Close the connection. It never raises."""
        with suppress(OSError):
            # Closing copies the log into the file by the index, and then deletes the log.
            self._mend_index()
        self._is_mapped = False
        with suppress(sqlite3.Error):
            self.connection.close()
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with suppress(OSError):
                os.close(descriptor)

    def _mend_index(self) -> None:
        if self._is_mapped:
            log_index.rebuild(self._path)

    def _note_layouts(self) -> None:
        query = "SELECT id, names FROM layouts WHERE id >= ? ORDER BY id DESC LIMIT ?"
        found = self.connection.execute(query, (max(self.layouts, default=0), _MOST_LAYOUTS)).fetchall()
        self.layouts = dict(sorted((self.layouts | dict(found)).items())[-_MOST_LAYOUTS:])

    def _insert_event(self, event: Event, seq: int) -> None:
        row = (seq, event.time_s, event.trusted, event.kind, event.subject, event.text)
        self.connection.execute("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)", row)

    def _used_bytes(self) -> int:
        return self.size_bytes() - self._pragma("freelist_count") * PAGE_BYTES

    def _pragma(self, name: str) -> int:
        return self.connection.execute(f"PRAGMA {name}").fetchone()[0]

    @contextmanager
    def _transaction(self) -> Iterator[State]:
        state = copy(self.state)
        self._mend_index()
        self.connection.execute("BEGIN IMMEDIATE")
        with self.connection:
            yield state
            self.connection.execute("UPDATE state SET document = ?", (msgspec.json.encode(state),))
        self.state = state
        self._mend_index()
