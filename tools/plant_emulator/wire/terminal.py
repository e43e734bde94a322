"""The device's end of an emulated serial cable."""

import fcntl
import os
import select
import sys
import termios
import threading
import time
import tty
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# A reader holds the terminal open while it waits, so this is also how long unplugging can lag.
_WAIT_SLICE_S = 0.02


class _Ends(NamedTuple):
    device: int
    client: int  # kept open, or the terminal would hang up whenever a client closes it
    client_path: Path


class Terminal:
    """A raw pseudo-terminal behind a symbolic link. Any thread may call any method."""

    def __init__(self, link: Path) -> None:
        self.link = link
        self._lock = threading.Lock()
        self._ends: _Ends | None = None
        self._closed = False
        self.plug()

    def read(self, timeout_s: float) -> bytes:
        """What a client has sent, as soon as there is any. Empty after `timeout_s`."""
        deadline = time.monotonic() + timeout_s
        while True:
            waiting = select.poll()
            with self._lock:
                if self._ends:
                    with suppress(BlockingIOError):
                        return os.read(self._ends.device, 4096)
                    waiting.register(self._ends.device, select.POLLIN)
            left_s = deadline - time.monotonic()
            if left_s <= 0 or self._closed:
                return b""
            waiting.poll(1000 * min(left_s, _WAIT_SLICE_S))

    def write(self, data: bytes) -> None:
        """As on a real line, what does not fit in the client's buffer is lost."""
        with self._lock, suppress(BlockingIOError):
            if self._ends:
                os.write(self._ends.device, data)

    def unread(self) -> int:
        """How many written bytes still wait for a client."""
        with self._lock:
            if not self._ends:
                return 0
            return int.from_bytes(fcntl.ioctl(self._ends.client, termios.FIONREAD, bytes(4)), sys.byteorder)

    def plug(self) -> None:
        with self._lock:
            if self._ends or self._closed:
                return
            if self.link.is_symlink():
                self.link.unlink()
            elif self.link.exists():
                raise FileExistsError(f"{self.link} is not a symbolic link, so it stays: choose another path")
            self.link.parent.mkdir(parents=True, exist_ok=True)
            device, client = os.openpty()
            try:
                tty.setraw(client)
                os.set_blocking(device, False)
                ends = _Ends(device, client, Path(os.ttyname(client)))
                self.link.symlink_to(ends.client_path)
            except OSError:
                os.close(device)
                os.close(client)
                raise
            self._ends = ends

    def unplug(self) -> None:
        with self._lock:
            if not self._ends:
                return
            with suppress(OSError):
                if self.link.readlink() == self._ends.client_path:  # else another emulator has taken it
                    self.link.unlink()
            os.close(self._ends.device)
            os.close(self._ends.client)
            self._ends = None

    def close(self) -> None:
        self._closed = True
        self.unplug()
