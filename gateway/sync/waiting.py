"""Retry back-off and thread wake-up, in real time."""

import random
import select
import socket
from contextlib import suppress


class Backoff:
    """Waits that double, each shortened at random so that a fleet does not come back all at once."""

    def __init__(self, first_s: float) -> None:
        self._first_s = first_s
        self.failures = 0

    def next_s(self, longest_s: float) -> float:
        """Count a failure and return the wait before the next try, which is at most `longest_s`."""
        wait_s = min(self._first_s * 2 ** min(self.failures, 20), longest_s)
        self.failures += 1
        return wait_s * random.uniform(0.5, 1)

    def reset(self) -> None:
        """Start again from the shortest wait."""
        self.failures = 0


class Wakeup:
    """Lets any thread wake the one that waits on a socket."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def wake(self) -> None:
        """Wake the waiting thread."""
        with suppress(OSError):  # a wake-up is already pending, or it is closed
            self._writer.send(b"!")

    def wait(self, timeout_s: float, link: socket.socket, *, writing: bool) -> bool:
        """Wait for the socket, a wake-up or the timeout. Return whether `link` is readable or closed."""
        poll = select.poll()
        poll.register(self._reader, select.POLLIN)
        poll.register(link, select.POLLIN | (select.POLLOUT if writing else 0))
        ready = dict(poll.poll(1000 * timeout_s))
        if self._reader.fileno() in ready:
            self._reader.recv(4096)
        return bool(ready.get(link.fileno(), 0) & ~select.POLLOUT)

    def close(self) -> None:
        """Close the socket pair."""
        self._reader.close()
        self._writer.close()
