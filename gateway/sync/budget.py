"""The daily data budget. A day is 24 hours of the monotonic clock, which a wrong date cannot reset."""

from collections.abc import Callable
from contextlib import suppress

import msgspec

from gateway.store.store import Store

DAY_S = 86_400
_DOCUMENT = "sync"
_RESERVE_BYTES = 500_000  # a day of statuses, reports, schedules and keep-alives
_MOST_RESERVE_SHARE = 0.5
_MOST_AHEAD_BYTES = 32_000


class _Saved(msgspec.Struct):
    began_s: float
    used_bytes: int


class Budget:
    """Counts the bytes sent and received against `daily_mb`, and keeps the count across restarts."""

    def __init__(self, daily_mb: float, store: Store, now_s: Callable[[], float]) -> None:
        self._daily_bytes, self._store, self._now_s = round(daily_mb * 1e6), store, now_s
        saved = _Saved(now_s(), 0)
        with suppress(msgspec.ValidationError):
            saved = msgspec.convert(store.get(_DOCUMENT), _Saved)
        self._began_s = min(saved.began_s, now_s())
        self._used_bytes = self._saved_bytes = saved.used_bytes

    @property
    def used_bytes(self) -> int:
        """The bytes used so far today. Reading it starts a new day when one is due."""
        if (days := (self._now_s() - self._began_s) // DAY_S) > 0:
            self._began_s += days * DAY_S
            self._used_bytes = self._saved_bytes = 0
        return self._used_bytes

    def spend(self, count: int) -> None:
        """Add `count` bytes to today's use."""
        self._used_bytes = self.used_bytes + count
        if self._used_bytes > self._saved_bytes:
            # Saving ahead spares the card. A power cut then overcounts, which is the safe side.
            self.save(min(_MOST_AHEAD_BYTES, self._daily_bytes // 50))

    def save(self, ahead_bytes: int = 0) -> None:
        """Store today's use, plus `ahead_bytes`."""
        self._saved_bytes = self.used_bytes + ahead_bytes
        self._store.put(_DOCUMENT, msgspec.to_builtins(_Saved(self._began_s, self._saved_bytes)))

    def room_bytes(self) -> int:
        """Return the bytes left today, which is negative if the budget is overspent."""
        return self._daily_bytes - self.used_bytes

    def spare_bytes(self) -> int:
        """Return the bytes that history may use: those left, less a reserve for today's urgent messages."""
        room_bytes = self.room_bytes()
        day_left = 1 - (self._now_s() - self._began_s) / DAY_S
        return room_bytes - round(day_left * min(_RESERVE_BYTES, _MOST_RESERVE_SHARE * self._daily_bytes))
