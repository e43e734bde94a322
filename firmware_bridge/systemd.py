"""systemd's notification protocol and its store of file descriptors. Without systemd it does nothing."""

import os
import socket
from array import array
from collections.abc import Collection
from contextlib import suppress
from functools import cache

_FIRST_PASSED = 3  # the first descriptor that systemd passes to a service


def notify(message: str, *descriptors: int) -> bool:
    """Send systemd a message, such as "READY=1", and return whether it went. It never waits or raises."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        rights = [(socket.SOL_SOCKET, socket.SCM_RIGHTS, array("i", descriptors))] if descriptors else []
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendmsg([message.encode()], rights, 0, "\0" + address[1:] if address[0] == "@" else address)
            return True
    return False


def has_store() -> bool:
    """Whether the service has a store. Its unit says so, as systemd before version 254 does not."""
    return bool(os.environ.get("MGW_FD_STORE") and os.environ.get("NOTIFY_SOCKET"))


def store(name: str, descriptor: int) -> bool:
    """Have systemd hold a copy of a descriptor until the service is stopped. Return whether it was sent."""
    return has_store() and notify(f"FDSTORE=1\nFDNAME={name}", descriptor)


def take(name: str) -> int | None:
    """Return the descriptor that an earlier process stored under this name, once. The caller closes it."""
    return _passed().pop(name, None)


def discard(name: str) -> None:
    """Have systemd close its copy."""
    if has_store():
        notify(f"FDSTOREREMOVE=1\nFDNAME={name}")


def discard_all_but(names: Collection[str]) -> None:
    """Close the other descriptors that an earlier process stored, here and in the store."""
    for name in [name for name in _passed() if name not in names]:
        os.close(_passed().pop(name))
        discard(name)


@cache
def _passed() -> dict[str, int]:
    if os.environ.get("LISTEN_PID") != str(os.getpid()) or not os.environ.get("LISTEN_FDNAMES"):
        return {}
    return {name: fd for fd, name in enumerate(os.environ["LISTEN_FDNAMES"].split(":"), _FIRST_PASSED)}
