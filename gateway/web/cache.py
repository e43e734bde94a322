"""Keeps what was last made, so that many readers cost about as much as one."""

import threading
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Cache:
    """Values by key. Thread-safe: while one thread makes a value, the others that want it wait."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[Any, Any]] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def recent(self, key: Hashable, fresh_s: float, make: Callable[[], T]) -> T:
        """Return the value for `key`, made anew if it is `fresh_s` real seconds old."""
        with self._locks.setdefault(key, threading.Lock()):
            kept = self._kept.get(key)
            if not kept or time.monotonic() - kept[1] >= fresh_s:
                kept = self._kept[key] = (make(), time.monotonic())
            return kept[0]

    def made_from(self, key: Hashable, source: object, make: Callable[[], T]) -> T:
        """Return the value for `key`, made anew if `source` is another object than last time."""
        with self._locks.setdefault(key, threading.Lock()):
            kept = self._kept.get(key)
            if not kept or kept[1] is not source:
                kept = self._kept[key] = (make(), source)
            return kept[0]

    def forget(self) -> None:
        """Drop every value."""
        self._kept = {}
