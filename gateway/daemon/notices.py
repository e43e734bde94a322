"""Alarms that other programs raise: while FOLDER/KEY.txt exists, its text stands as alarm KEY."""

import time
from contextlib import suppress
from pathlib import Path

from gateway.daemon.gateway import Gateway
from gateway.daemon.worker import ThreadWorker

_LOOKS_EVERY_S = 2
_MOST_FILES, _MOST_BYTES = 20, 1000


class NoticeReader:
    """Reads the notice files in its own thread, as their disk may hang."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._found: dict[str, str] = {}
        self._posted: dict[str, str] = {}
        self._looked_s = time.monotonic()
        self._worker = ThreadWorker(self._read)
        self._worker.trigger()

    def apply_to(self, gateway: Gateway) -> None:
        """Make the latest notices the gateway's alarm conditions. Call it each tick."""
        if time.monotonic() - self._looked_s >= _LOOKS_EVERY_S:
            self._looked_s = time.monotonic()
            self._worker.trigger()
        found = self._found
        for key, text in self._posted.items():
            if gateway.notices.get(key) == text:  # or the daemon has since raised that key itself
                del gateway.notices[key]
        for key, text in found.items():
            listed = gateway.alarms.listed.get(key)
            if listed and listed.text != text and self._posted.get(key) != text:
                del gateway.alarms.listed[key]  # a new text is a new alarm
            gateway.notices.setdefault(key, text)
        self._posted = found

    def _read(self) -> None:
        found = {}
        with suppress(OSError):
            for path in sorted(self._folder.glob("*.txt"))[:_MOST_FILES]:
                with suppress(OSError):
                    if path.is_file():
                        with path.open("rb") as file:
                            text = _line(file.read(_MOST_BYTES).decode("utf-8-sig", errors="replace"))
                        found[_line(path.stem)] = text or f"See {_line(str(path))}."
        self._found = found


def _line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
