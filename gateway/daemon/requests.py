"""How `mgw status` and the like reach the daemon: one line of JSON each way, on a socket in the store.

Whoever may write to the socket may command the plant, so only the daemon's user and group can.
"""

import json
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec

from gateway.common.bugs import BugLog
from gateway.common.errors import InputError

FORMAT = 1
_NAME = "control.sock"
_MOST_BYTES = 4096
_READ_S, _ANSWER_S = 2, 30
_NOT_UNDERSTOOD = "The gateway did not understand the request."
Message = dict[str, Any]


class NotRunningError(OSError):
    """No daemon serves this store."""


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """Through the folder's descriptor, as a socket's path may have only 107 bytes."""
    descriptor = os.open(folder, os.O_PATH)
    try:
        yield f"/proc/self/fd/{descriptor}/{_NAME}"
    finally:
        os.close(descriptor)


def ask(folder: Path, request: Message) -> Message:
    """Send a request, and return the answer.

    Raises NotRunningError, or InputError with the daemon's refusal.
    """
    try:
        with _address(folder) as address, socket.socket(socket.AF_UNIX) as link:
            link.settimeout(_ANSWER_S)
            link.connect(address)
            link.sendall(json.dumps({"format": FORMAT, **request}).encode() + b"\n")
            with link.makefile("rb") as lines:
                answer = json.loads(lines.readline())
    except (FileNotFoundError, NotADirectoryError, ConnectionError, ValueError):
        hint = "If one runs, its log says why; for a rehearsal, add --rehearse."
        raise NotRunningError(f"No gateway answers in {folder}. {hint}") from None
    except PermissionError:
        raise OSError(
            f"The gateway on {folder} answers only its own user and group. Try with sudo."
        ) from None
    if "refused" in answer:
        raise InputError(answer["refused"])
    return answer


class RequestServer:
    """Answers requests. The caller holds the store's lock, so a socket that is found there is stale."""

    def __init__(self, folder: Path, answer: Callable[[Message], Message]) -> None:
        self._path, self._answer = folder / _NAME, answer
        self._bugs = BugLog()
        self._listener = socket.socket(socket.AF_UNIX)
        try:
            self._path.unlink(missing_ok=True)
            with _address(folder) as address:
                self._listener.bind(address)
            self._path.chmod(0o660)
            self._listener.listen()
        except OSError:
            self._listener.close()
            raise
        threading.Thread(target=self._serve, daemon=True).start()

    def is_in_place(self) -> bool:
        """Whether the socket's file still exists."""
        return os.path.exists(self._path)  # noqa: PTH110 (Path.exists raises on a failing disk)

    def close(self) -> None:
        """Stop answering, and remove the socket's file."""
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
            self._path.unlink()
        self._listener.close()

    def _serve(self) -> None:
        with suppress(OSError):
            while True:
                link, _ = self._listener.accept()
                with suppress(OSError), link, link.makefile("rb") as lines:
                    link.settimeout(_READ_S)
                    link.sendall(json.dumps(self._reply(lines.readline(_MOST_BYTES))).encode() + b"\n")

    def _reply(self, line: bytes) -> Message:
        try:
            request = json.loads(line)
            if request["format"] != FORMAT:
                return {"refused": "The running gateway is of another release. Restart it."}
        except (ValueError, KeyError, TypeError, RecursionError):
            return {"refused": _NOT_UNDERSTOOD}
        try:
            return self._answer(request)
        except InputError as error:
            return {"refused": str(error)}
        except msgspec.ValidationError:
            return {"refused": _NOT_UNDERSTOOD}
        except Exception as error:  # a bug in one answer must not end this thread
            return {
                "refused": f"The gateway could not answer: this is {self._bugs.report(error)}. Report it."
            }
