"""Records that are not on disk yet, in bounded memory."""

from array import array
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gateway.store.packing import is_storable
from gateway.store.records import Event, Record, Sample

MOST_BYTES = 8_000_000
_BYTES_A_RECORD = 400  # of Python's objects, roughly
_BYTES_A_NAME = 80
_LONGEST_TEXT = 4000


@dataclass(frozen=True, slots=True)
class _HeldSample:
    """A tenth of the size of a sample with its dictionary."""

    time_s: int
    length_s: int
    trusted: bool
    names: tuple[str, ...]
    values: "array[float]"

    def sample(self) -> Sample:
        return Sample(
            self.time_s, self.length_s, dict(zip(self.names, self.values, strict=True)), self.trusted
        )


@dataclass(frozen=True, slots=True)
class Batch:
    """The records of one append, which reach the disk together or not at all."""

    number: int
    held: tuple[_HeldSample | Event, ...]
    size_bytes: int  # in memory; on disk it takes less

    def records(self) -> Iterator[Record]:
        """Yield its samples and events, in order."""
        return (record if isinstance(record, Event) else record.sample() for record in self.held)


def _storable_text(text: str) -> str:
    return text[:_LONGEST_TEXT].encode(errors="backslashreplace").decode()


class Backlog:
    """The batches that wait for the disk, oldest first."""

    def __init__(self) -> None:
        self.batches: deque[Batch] = deque()
        self.size_bytes = 0
        self.lost = 0  # records pushed out since the backlog was last empty
        self._count = 0
        self._names: tuple[str, ...] = ()

    def add(self, records: Iterable[Record]) -> None:
        """Add records as one batch, without the values that cannot be stored."""
        held: list[_HeldSample | Event] = []
        size = 0
        for record in records:
            time_s, trusted = int(record.time_s), bool(record.trusted)
            if isinstance(record, Event):
                kind, subject, text = map(_storable_text, (record.kind, record.subject, record.text))
                held.append(Event(time_s, kind, subject, text, trusted))
                size += len((kind + subject + text).encode())
                continue
            values = {name: value for name, value in record.values.items() if is_storable(value)}
            if (names := tuple(values)) != self._names:
                self._names = names
                size += _BYTES_A_NAME * len(names)
            numbers = array("d", values.values())
            held.append(_HeldSample(time_s, int(record.length_s), trusted, self._names, numbers))
            size += numbers.itemsize * len(numbers)
        if held:
            self._count += 1
            self.batches.append(Batch(self._count, tuple(held), size + _BYTES_A_RECORD * len(held)))
            self.size_bytes += self.batches[-1].size_bytes

    def oldest(self, most_bytes: int) -> list[Batch]:
        """Return the oldest batches that fit in `most_bytes`, and at least one if there is any."""
        chosen: list[Batch] = []
        for batch in self.batches:
            most_bytes -= batch.size_bytes
            if chosen and most_bytes < 0:
                break
            chosen.append(batch)
        return chosen

    def forget_written(self, number: int) -> None:
        """Drop the batches up to this number, which are on disk."""
        while self.batches and self.batches[0].number <= number:
            self.size_bytes -= self.batches.popleft().size_bytes
        if not self.batches:
            self.lost = 0

    def shed_excess(self) -> None:
        """Drop the oldest batches until the rest fit in MOST_BYTES, and count their records as lost."""
        while self.size_bytes > MOST_BYTES:
            batch = self.batches.popleft()
            self.size_bytes -= batch.size_bytes
            self.lost += len(batch.held)

    def put_first(self, records: Iterable[Record]) -> None:
        """Put salvaged records before those that wait."""
        waiting = self.batches
        self.batches, self.size_bytes = deque(), 0
        for record in records:
            self.add([record])
            self.shed_excess()
        self.lost = 0
        for batch in waiting:
            self.add(batch.records())
