"""Sends the store's records. One batch is in flight at a time, so no acknowledgement can cover a gap."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from gateway.secondary.alarms.table import Conditions, condition
from gateway.store.history import History
from gateway.store.records import Record
from gateway.store.store import Store
from gateway.sync.batches import pack_batch
from gateway.sync.envelope import MOST_PAYLOAD_BYTES, Ack, MessageError, receipt
from gateway.sync.waiting import Backoff

FIRST_WAIT_S = 10.0  # for an acknowledgement, from when the broker has the batch
_LONGEST_WAIT_S = 900
_MOST_RECORDS, _FEWEST_RECORDS = 500, 16
_USUAL_BYTES = 64_000  # about a minute of a poor link, for which a status may have to wait
_LEAST_ROOM_BYTES = 4000
_HEADERS = 1.1  # on the wire, for each byte of a large message


@dataclass
class _Sent:
    receipt: bytes
    identity: str
    last_seq: int
    count: int  # 0 for a probe
    wait_s: float
    deadline: float = math.inf


class Outbox:
    """Makes batches of unsent records, and marks them as synced when the coordinator acknowledges them."""

    def __init__(self, store: Store, timezone: str, period_s: int, now_s: Callable[[], float]) -> None:
        self._store, self._timezone, self._period_s, self._now_s = store, timezone, period_s, now_s
        self.waiting = 0  # records; too many while unsent ones are being rolled up
        self.conditions: Conditions = {}
        self.unanswered = False  # then only empty batches are sent, until one is answered
        self._counted = ("", 0)
        self._sent: _Sent | None = None
        self._late: _Sent | None = None  # timed out, though its acknowledgement may still come
        self._backoff = Backoff(FIRST_WAIT_S)
        self._most = _MOST_RECORDS
        self._due_s = -math.inf
        self._goal_seq = 0  # where the upload that is under way ends

    def count(self) -> None:
        """Update `waiting`, reading only the records that are new since the last call."""
        identity, synced_seq, last_seq = self._store.progress()
        if identity != self._counted[0]:
            self.waiting, self._counted = 0, (identity, synced_seq)
            self._goal_seq, self._due_s = 0, -math.inf
        if synced_seq >= last_seq:
            self.waiting, self._counted = 0, (identity, last_seq)
        elif (after := self._counted[1]) < last_seq:
            found = self._store.read(lambda history: (history.count_after(after), history.state.last_seq))
            added, seq = found or (0, last_seq)
            self.waiting, self._counted = self.waiting + added, (identity, seq)

    def reconnected(self) -> None:
        """Forget the batch in flight, so that sending starts again at once on a new connection."""
        if self._sent and self._sent.count:
            self._shrink()  # the link may never last for a large batch
        self._sent, self._due_s = None, -math.inf
        self.count()

    def start_ack_timeout(self) -> None:
        """Start the acknowledgement timeout, now that the broker has the batch."""
        if self._sent:
            self._sent.deadline = min(self._sent.deadline, time.monotonic() + self._sent.wait_s)

    @staticmethod
    def has_room(room_bytes: int) -> bool:
        """Whether this many bytes are enough to send a batch."""
        return room_bytes >= _LEAST_ROOM_BYTES

    def next_payload(self, room_bytes: int) -> bytes | None:
        """Return the next batch within `room_bytes`, or None if none is due or one is still in flight."""
        if self._sent:
            if time.monotonic() < self._sent.deadline:
                return None
            if self._sent.count:
                self._late = self._sent
                self._shrink()
            self._sent, self.unanswered = None, True
        identity, synced_seq, last_seq = self._store.progress()
        if synced_seq >= last_seq or not self.has_room(room_bytes):
            return None
        if self.unanswered:
            return self._note(pack_batch(identity, self._timezone, []), identity, 0, 0)
        if synced_seq >= self._goal_seq:
            if self._now_s() < self._due_s:
                return None
            self._due_s, self._goal_seq = self._now_s() + self._period_s, last_seq
        records = self._store.read(lambda history: self._read(history, identity, synced_seq))
        if records and (payload := self._fitted(identity, records, room_bytes / _HEADERS)):
            return payload
        self._goal_seq = 0  # try again when the next upload is due
        return None

    def acknowledged(self, ack: Ack) -> None:
        """Mark the acknowledged batch as synced, or record an alarm if the coordinator refused it."""
        sent = next((each for each in (self._sent, self._late) if each and each.receipt == ack.receipt), None)
        if sent is None:
            return
        if ack.refused:  # it is left to time out, so that it is tried ever more rarely
            self.conditions |= condition("sync-rejected", why=ack.refused[:100])
            return
        self._sent, self.unanswered = None, False
        if sent.count:
            self.count()
            self._store.mark_synced(sent.last_seq, sent.identity)
            self.waiting = max(self.waiting - sent.count, 0)
            self._late, self._most = None, min(2 * self._most, _MOST_RECORDS)
            self._backoff.reset()
            self.conditions.pop("sync-rejected", None)

    def _read(self, history: History, identity: str, synced_seq: int) -> list[Record]:
        if history.identity != identity:
            return []
        records = history.after(synced_seq, self._most)
        if history.skipped_seq:
            self.conditions |= condition("sync-skipped")
        return records

    def _fitted(self, identity: str, records: list[Record], room_bytes: float) -> bytes | None:
        """Return a batch of as many of the records as fit, or None."""
        while records:
            with suppress(MessageError):
                payload = pack_batch(identity, self._timezone, records)
                if len(payload) <= min(room_bytes, _USUAL_BYTES if len(records) > 1 else MOST_PAYLOAD_BYTES):
                    return self._note(payload, identity, records[-1].seq, len(records))
            records = records[: len(records) // 2]
        return None

    def _note(self, payload: bytes, identity: str, last_seq: int, count: int) -> bytes:
        self._sent = _Sent(receipt(payload), identity, last_seq, count, self._backoff.next_s(_LONGEST_WAIT_S))
        return payload

    def _shrink(self) -> None:
        self._most = max(self._most // 4, _FEWEST_RECORDS)
