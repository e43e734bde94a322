"""Takes records and documents from control at once, and writes them in batches, apart from it."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from gateway.runtime.worker import Spawn
from gateway.store.records import Event, Record
from gateway.store.store import Store

_MOST_WAITING = 2000  # records, should the disk hang
_CLOSES_IN_S = 10


class Scribe:
    def __init__(self, store: Store, spawn: Spawn, log: Callable[[Event], None]) -> None:
        self.store, self._log = store, log
        self._records: deque[Record] = deque(maxlen=_MOST_WAITING)
        self._to_log: deque[Event] = deque(maxlen=_MOST_WAITING)
        self._documents: dict[str, Callable[[], dict[str, Any]]] = {}
        self._writing: str | None = None
        self._commit = False
        self.worker = spawn(self._write)
        self._logger = spawn(self._print)

    def add(self, record: Record) -> None:
        self._records.append(record)
        if isinstance(record, Event):
            self._to_log.append(record)
            self._logger.poke()

    def commit(self) -> None:
        self._commit = True
        self.worker.poke()

    def put(self, name: str, document: Callable[[], dict[str, Any]]) -> None:
        self._documents[name] = document
        self.worker.poke()

    def is_waiting(self, name: str) -> bool:
        return name in self._documents or self._writing == name

    def close(self) -> None:
        self._commit = True
        self._logger.finish(self._print)
        self.worker.finish(self._close)
        self.worker.join(_CLOSES_IN_S)
        self._logger.join(1)

    def _write(self) -> None:
        for name in list(self._documents):
            self._writing = name
            self.store.put(name, self._documents.pop(name)())
            self._writing = None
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
