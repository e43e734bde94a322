"""Reading records from the pages of a damaged history, which SQLite may refuse to open at all.

The layout of pages, cells and the log is that of SQLite's "Database File Format".
"""

import os
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from gateway.store.faults import DamageError
from gateway.store.packing import Unpack, checked_sample, layout_of
from gateway.store.records import Event, Record
from gateway.store.schema import PAGE_BYTES, State, beside

_TABLE_LEAF = 0x0D
_MOST_LOCAL, _LEAST_LOCAL = PAGE_BYTES - 35, (PAGE_BYTES - 12) * 32 // 255 - 23  # of a row, in its own page
_MOST_ROW_BYTES = 1 << 22
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8)
_LOG_HEADER_BYTES, _FRAME_HEADER = 32, struct.Struct(">II8s8x")
_TABLES: dict[tuple[type, ...], str] = {  # by the types of a row's cells
    (int, int, int, int, int, bytes): "samples",
    (int, int, int, str, str, str): "events",
    (int, str, bytes): "layouts",
}
# Salvage is done while the store waits, so it takes only the latest records.
_MOST_VALUES, _MOST_SAMPLES, _MOST_EVENTS = 500_000, 10_080, 1000

Row = tuple[Any, ...]


def latest_records(path: Path, state: State, layouts: Mapping[int, bytes]) -> Iterator[Record]:
    """Yield the latest samples and events that can still be read, oldest first. Raises OSError.

    `state` and `layouts` are what was known while the file was open, as their pages may be the damaged ones.
    """
    with path.open("rb", buffering=0) as file:
        pages = _Pages(file.fileno(), _committed_pages(beside(path, "-wal")))
        leaves: dict[str, list[tuple[int, int]]] = {table: [] for table in _TABLES.values()}
        for number in range(2, pages.count + 1):
            if first := next(pages.rows(number), None):
                leaves[first[0]].append((first[1][0], number))

        def latest(table: str, most: int) -> dict[int, Row]:
            found: dict[int, Row] = {}
            for _, number in sorted(leaves[table], reverse=True):
                if len(found) >= most:
                    break
                found |= {row[0]: row for kind, row in pages.rows(number) if kind == table}
            return {key: found[key] for key in sorted(found)[-most:]}

        names = {key: row[2] for key, row in latest("layouts", _MOST_SAMPLES).items()} | dict(layouts)
        widest = max((len(row[-1]) // 4 for row in latest("samples", 1).values()), default=0)
        samples = latest("samples", max(1, min(_MOST_SAMPLES, _MOST_VALUES // max(widest, 1))))
        events = latest("events", _MOST_EVENTS)

    @cache
    def unpacker(layout_id: int) -> Unpack:
        return layout_of(names.get(layout_id)).unpacker()

    for seq, row in sorted((samples | events).items()):
        if state.last_seq and seq > state.last_seq:
            return  # its commit reported an error, so it still waits in memory
        if seq in events:
            yield Event(row[1], row[3], row[4], row[5], bool(row[2]), seq)
        elif seq > state.dropped_seq:  # a free page may still hold what was dropped
            with suppress(DamageError):
                yield checked_sample(row, unpacker(row[4]))


def _committed_pages(log: Path) -> dict[int, bytes]:
    """The log's pages by their numbers. They are newer than the file's."""
    committed: dict[int, bytes] = {}
    pending: dict[int, bytes] = {}
    with suppress(OSError), log.open("rb") as file:
        salt = file.read(_LOG_HEADER_BYTES)[16:24]
        while len(frame := file.read(size := _FRAME_HEADER.size + PAGE_BYTES)) == size:
            number, commits, frames_salt = _FRAME_HEADER.unpack_from(frame)
            if frames_salt != salt:
                break
            if number < 1 << 24:
                pending[number] = frame[_FRAME_HEADER.size :]
            if commits:
                committed |= pending
                pending.clear()
    return committed


class _Pages:
    def __init__(self, descriptor: int, logged: Mapping[int, bytes]) -> None:
        self._descriptor, self._logged = descriptor, logged
        in_file = os.fstat(descriptor).st_size // PAGE_BYTES
        self.count = min(max(in_file, *logged, 0), in_file + len(logged) + 64)

    def _page(self, number: int) -> bytes:
        with suppress(OSError):  # a bad block costs only its own pages
            return self._logged.get(number) or os.pread(
                self._descriptor, PAGE_BYTES, (number - 1) * PAGE_BYTES
            )
        return b""

    def rows(self, number: int) -> Iterator[tuple[str, Row]]:
        """The table and the cells of each row that can be read from this page."""
        page = self._page(number)
        if len(page) < PAGE_BYTES or page[0] != _TABLE_LEAF:
            return
        for index in range(min(int.from_bytes(page[3:5]), PAGE_BYTES // 8)):
            try:
                row = self._row(page, int.from_bytes(page[8 + 2 * index : 10 + 2 * index]))
            except (IndexError, ValueError):
                continue
            if table := _TABLES.get(tuple(map(type, row))):
                yield table, row

    def _row(self, page: bytes, at: int) -> Row:
        size, at = _varint(page, at)
        key, at = _varint(page, at)
        if size > _MOST_ROW_BYTES:
            raise ValueError
        local = size
        if size > _MOST_LOCAL:
            local = _LEAST_LOCAL + (size - _LEAST_LOCAL) % (PAGE_BYTES - 4)
            local = local if local <= _MOST_LOCAL else _LEAST_LOCAL
        payload, following = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while len(payload) < size:
            overflow = self._page(int.from_bytes(following))
            if len(overflow) < PAGE_BYTES:
                raise ValueError
            following = overflow[:4]
            payload += overflow[4:]
        return key, *_cells(bytes(payload[:size]))[1:]  # the first cell stands for the key


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    raise ValueError  # no number of ours is that large


def _cells(payload: bytes) -> list[object]:
    body_at, at = _varint(payload, 0)
    header_end = body_at
    cells: list[object] = []
    while at < header_end:
        kind, at = _varint(payload, at)
        size = (kind - 12) // 2 if kind >= 12 else 0 if kind in (8, 9) else _INTEGER_BYTES[kind]
        data, body_at = payload[body_at : body_at + size], body_at + size
        if kind >= 12:
            cells.append(data.decode() if kind % 2 else data)
        else:
            cells.append(kind - 8 if kind in (8, 9) else int.from_bytes(data, signed=True))
    if body_at != len(payload):
        raise ValueError
    return cells
