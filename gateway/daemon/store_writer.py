"""Takes records and documents from control at once, and writes them in batches, apart from it."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from gateway.daemon.worker import Spawn
from gateway.store.records import Event, Record
from gateway.store.storage import Storage

_MOST_WAITING = 2000  # records, should the disk hang
_CLOSES_IN_S = 10


class StoreWriter:
    """Queues records and documents for the store, and passes each event to `log`."""

    def __init__(self, store: Storage, spawn: Spawn, log: Callable[[Event], None]) -> None:
        self.store, self._log = store, log
        self._records: deque[Record] = deque(maxlen=_MOST_WAITING)
        self._to_log: deque[Event] = deque(maxlen=_MOST_WAITING)
        self._untried: set[str] = set()
        self._lock = threading.Lock()
        self._unsaved: dict[str, Callable[[], dict[str, Any]]] = {}
        self.on_disk: dict[str, dict[str, Any]] = {}  # what this run has written
        self._commit = False
        self.worker = spawn(self._write)
        self._logger = spawn(self._print)

    def add(self, record: Record) -> None:
        """Queue a record until the next commit."""
        self._records.append(record)
        if isinstance(record, Event):
            self._to_log.append(record)
            self._logger.trigger()

    def commit(self) -> None:
        """Have the queued records written, without waiting."""
        self._commit = True
        self.worker.trigger()

    def put(self, name: str, document: Callable[[], dict[str, Any]]) -> None:
        """Have a document written. `document` makes it, in the worker."""
        with self._lock:
            self._unsaved[name] = document
            self._untried.add(name)
        self.worker.trigger()

    def is_saved(self, name: str) -> bool:
        """Whether the latest `put` of this document has reached the disk."""
        return name not in self._unsaved

    def close(self) -> None:
        """Write what is queued and close the store. It gives up on a disk that hangs."""
        self._commit = True
        self._logger.finish(self._print)
        self.worker.finish(self._close)
        self.worker.join(_CLOSES_IN_S)
        self._logger.join(1)

    def _write(self) -> None:
        # What the disk has refused is tried again with each commit.
        with self._lock:
            due = {
                name: make for name, make in self._unsaved.items() if self._commit or name in self._untried
            }
            self._untried.clear()
        for name, make in due.items():
            if self.store.put(name, document := make()):
                self.on_disk[name] = document
                with self._lock:
                    if self._unsaved[name] is make:
                        del self._unsaved[name]
        if self._commit:
            self._commit = False
            self.store.append([self._records.popleft() for _ in range(len(self._records))])

    def _print(self) -> None:
        while self._to_log:
            with suppress(OSError):  # the log may be on the disk that is full
                self._log(self._to_log.popleft())

    def _close(self) -> None:
        self._write()
        self.store.close()
