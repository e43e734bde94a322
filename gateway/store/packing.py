"""A sample's values as one blob. The names are stored apart, once, as a layout."""

import json
import math
import sqlite3
import struct
import zlib
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from gateway.store.faults import DamageError
from gateway.store.records import Sample, is_counter

_LARGEST = 3.4e38  # of single precision
_CHECKSUM_BYTES = 4
_LAYOUTS_IN_MEMORY = 8

Unpack = Callable[[bytes], dict[str, float]]


def is_storable(value: float) -> bool:
    """Whether a value is finite and fits single precision."""
    return -_LARGEST < value < _LARGEST


def _code(name: str) -> str:
    return "d" if is_counter(name) else "f"


def _checksum(time_s: int, length_s: int, body: bytes) -> bytes:
    """SQLite checks its own structure, but would not notice a flipped bit in a value."""
    return zlib.crc32(body, zlib.crc32(struct.pack("<qq", time_s, length_s))).to_bytes(_CHECKSUM_BYTES)


class Layout:
    """The names and the order of a blob's values. Counters have double precision, and the rest single."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)
        self._struct = struct.Struct("<" + "".join(map(_code, self.names)))

    def pack(self, values: Mapping[str, float]) -> bytes:
        """Return the values as a blob, with NaN for each that is missing."""
        return self._struct.pack(*[values.get(name, math.nan) for name in self.names])

    def unpacker(self, wanted: Collection[str] | None = None) -> Unpack:
        """Return what reads a blob's `wanted` values. It skips the others, so reading a few is quick."""
        names = [name for name in self.names if wanted is None or name in wanted]
        chosen = set(names)
        codes = (_code(n) if n in chosen else f"{struct.calcsize(_code(n))}x" for n in self.names)
        unpack = struct.Struct("<" + "".join(codes)).unpack_from
        # NaN, which marks a missing value, is not equal to itself.
        return lambda body: {n: value for n, value in zip(names, unpack(body), strict=True) if value == value}


def stored_layout(connection: sqlite3.Connection, layout_id: int) -> Layout:
    """Return the layout with this ID. Raises DamageError."""
    row = connection.execute("SELECT names FROM layouts WHERE id = ?", (layout_id,)).fetchone()
    return layout_of(row and row[0])


def layout_of(names: Any) -> Layout:
    """Return the layout that a stored list of names describes. Raises DamageError."""
    try:
        return Layout(json.loads(zlib.decompress(names)))
    except (TypeError, ValueError, AttributeError, zlib.error) as error:
        raise DamageError("a list of names cannot be read") from error


def checked_sample(row: tuple[Any, ...], unpack: Unpack) -> Sample:
    """Return a row's sample. Raises DamageError if it fails its checksum."""
    seq, time_s, length_s, trusted, _, packed = row
    try:
        if packed[-_CHECKSUM_BYTES:] == _checksum(time_s, length_s, packed[:-_CHECKSUM_BYTES]):
            return Sample(time_s, length_s, unpack(packed), bool(trusted), seq)
    except (TypeError, struct.error):
        pass
    raise DamageError(f"sample {seq} fails its checksum")


class RowReader:
    """Unpacks rows into samples, with only the `wanted` values. None is all of them."""

    def __init__(self, wanted: Collection[str] | None = None) -> None:
        self._wanted = wanted
        self._unpackers: dict[int, Unpack] = {}

    def sample(self, connection: sqlite3.Connection, row: tuple[Any, ...]) -> Sample:
        """Return a row's sample. Raises DamageError if it fails its checksum."""
        layout_id = row[4]
        if layout_id not in self._unpackers:
            if len(self._unpackers) >= _LAYOUTS_IN_MEMORY:
                self._unpackers.clear()
            self._unpackers[layout_id] = stored_layout(connection, layout_id).unpacker(self._wanted)
        return checked_sample(row, self._unpackers[layout_id])


class RowWriter:
    """Packs rows for one table within one transaction."""

    def __init__(self, connection: sqlite3.Connection, table: str) -> None:
        self._connection, self._table = connection, table
        newest = connection.execute(f"SELECT layout FROM {table} ORDER BY seq DESC LIMIT 1").fetchone()
        self._id: int | None = newest[0] if newest else None
        self._layout = stored_layout(connection, newest[0]) if newest else Layout(())
        self._known = set(self._layout.names)

    def row(self, sample: Sample, seq: int) -> tuple[int, int, int, bool, int | None, bytes]:
        """Return a sample's row, and store a new layout if it needs one."""
        names = sample.values.keys()
        # Devices that come and go leave gaps in one layout, unless the gaps would be most of it.
        mostly_gaps = len(self._known) > 4 * len(names) + 64
        if self._id is None or mostly_gaps or not names <= self._known:
            keep_known = len(self._known - names) <= len(names)
            self._begin_layout(self._known | names if keep_known else set(names))
        body = self._layout.pack(sample.values)
        packed = body + _checksum(sample.time_s, sample.length_s, body)
        return seq, sample.time_s, sample.length_s, sample.trusted, self._id, packed

    def _begin_layout(self, names: set[str]) -> None:
        self._known, self._layout = names, Layout(sorted(names))
        text = zlib.compress(json.dumps(self._layout.names).encode())
        insert = "INSERT INTO layouts (owner, names) VALUES (?, ?)"
        self._id = self._connection.execute(insert, (self._table, text)).lastrowid
