"""What the daemon records, and how often that reaches the disk."""

import math
from collections.abc import Mapping

from gateway.daemon.sampler import Sampler
from gateway.daemon.store_writer import StoreWriter
from gateway.secondary.alarms.alarm_list import Event
from gateway.secondary.control.memory import Now
from gateway.store.records import Event as StoredEvent
from gateway.store.records import Sample

# Each commit wears the card, so short samples go several at a time. None waits as long as a minute.
_SAMPLES_A_COMMIT, _LONGEST_BATCH_S = 5, 30
_EVENTS_APART_S = 10
_RETRY_S = 90  # even with nothing new: a commit is when the store tries a failed disk again


class Journal:
    """Records each tick's events and values, and commits them in batches."""

    def __init__(self, store_writer: StoreWriter, sample_s: int) -> None:
        self._store_writer, self._sampler = store_writer, Sampler(sample_s)
        self._batch_s = min(_SAMPLES_A_COMMIT * sample_s, _LONGEST_BATCH_S)
        self._committed_s = -math.inf
        self._events_wait = False

    def note(self, events: list[Event], now: Now, *, trusted: bool) -> None:
        """Record events. `trusted` says whether the clock is trusted."""
        for each in events:
            self._store_writer.add(StoredEvent(now.utc_s, each.kind, each.subject, each.text, trusted))
            self._events_wait = True

    def record(self, values: Mapping[str, float], now: Now, *, trusted: bool) -> Sample | None:
        """Add one tick's values. Return the sample that this tick has ended, if any."""
        sample = self._sampler.add(now.utc_s, now.tick_s, values, trusted=trusted)
        if sample:
            self._store_writer.add(sample)
        since_s = now.monotonic_s - self._committed_s + now.tick_s / 2
        batched = sample and (since_s >= self._batch_s or sample.length_s >= _LONGEST_BATCH_S)
        if batched or since_s >= (_EVENTS_APART_S if self._events_wait else _RETRY_S):
            self._committed_s, self._events_wait = now.monotonic_s, False
            self._store_writer.commit()
        return sample

    def close(self) -> None:
        """Record the unfinished sample."""
        if sample := self._sampler.take():
            self._store_writer.add(sample)
