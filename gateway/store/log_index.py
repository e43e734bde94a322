"""Outliving the loss of the log's index, the `-shm` file that SQLite maps into memory.

If that file is cut short, or the card cannot read it, the next access raises SIGBUS. The handler here puts
zeroed memory in its place and lets the access go on. SQLite finds the index invalid, and rebuilds it from
the log. That memory is not shared with other processes, so the history must then be opened again.
"""

import ctypes
import mmap
import os
import signal
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from gateway.store.schema import FILE_NAME

_ENDING = f"{FILE_NAME}-shm".encode()
_MAP_FIXED = 0x10  # Linux's; the mmap module lacks it
_SAME_FAULT_S = 2  # other threads may have met the same missing page
_lock = threading.RLock()
_replaced_s: dict[bytes, float] = {}  # by path
_suspect: dict[bytes, list[tuple[int, int]]] = {}  # the addresses that were replaced, until `rebuild`


@cache
def guard() -> object:
    """Install the handler, once. Python's own would run too late: only after the access had succeeded."""

    def replace_mappings(_: int) -> None:
        with _lock:
            replaced: dict[bytes, list[tuple[int, int]]] = {}
            for start, end, path in _mappings():
                if _zero(start, end):
                    replaced.setdefault(path, []).append((start, end))
            _suspect.update(replaced)
            _replaced_s.update(dict.fromkeys(replaced, time.monotonic()))
            if not any(time.monotonic() - at_s < _SAME_FAULT_S for at_s in _replaced_s.values()):
                _libc().signal(signal.SIGBUS, None)  # it has another cause, and ends the process as usual

    with suppress(MemoryError):  # a sandbox may forbid the callback
        handler = ctypes.CFUNCTYPE(None, ctypes.c_int)(replace_mappings)
        _libc().signal(signal.SIGBUS, ctypes.cast(handler, ctypes.c_void_p))
        return handler  # the cache keeps it alive
    return None


def is_lost(history: Path) -> bool:
    """Whether this process has replaced the history's index, and has not mapped the file again since."""
    if not _replaced_s or (path := os.fsencode(f"{history.resolve()}-shm")) not in _replaced_s:
        return False
    return all(mapped != path for _, _, mapped in _mappings())


def rebuild(history: Path) -> None:
    """Have SQLite rebuild an index that was replaced, perhaps halfway through a change of it.

    Call it between the transactions of an open connection, which keeps the index mapped.
    """
    if _suspect:
        with _lock:
            addresses = _suspect.pop(os.fsencode(f"{history.resolve()}-shm"), [])
            for start, end in addresses if is_lost(history) else ():
                _zero(start, end)


@cache
def _libc() -> ctypes.CDLL:
    libc = ctypes.CDLL(None)
    libc.signal.argtypes = (ctypes.c_int, ctypes.c_void_p)
    libc.mmap.argtypes = (ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long)
    libc.mmap.restype = ctypes.c_void_p
    return libc


def _zero(start: int, end: int) -> bool:
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _MAP_FIXED
    return bool(_libc().mmap(start, end - start, mmap.PROT_READ | mmap.PROT_WRITE, flags, -1, 0) == start)


def _mappings() -> list[tuple[int, int, bytes]]:
    found = []
    with suppress(OSError):
        for line in Path("/proc/self/maps").read_bytes().splitlines():
            if (path := line.split(maxsplit=5)[-1].removesuffix(b" (deleted)")).endswith(_ENDING):
                start, end = line.split()[0].split(b"-")
                found.append((int(start, 16), int(end, 16), path))
    return found
