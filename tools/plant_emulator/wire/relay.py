"""An emulated relay: a file that holds the level of its GPIO line."""

import os
from dataclasses import replace
from pathlib import Path

from firmware_bridge.device import DeviceConfig
from plant_emulator.wire.twin import Twin

_GARBAGE = b"?"
UNREADABLE = ("garbled", "no-value")  # the faults under which the line has no level


def move_contact(twin: Twin, *, energised: bool) -> None:
    """Under some faults the line moves, but the contact sticks."""
    if twin.fault not in ("silent", "ignores-writes"):
        twin.levers = {"on": 1.0} if energised else {}


class RelayServer:
    """A coil at rest is the same as no command, so `twin.levers` is `{"on": 1}` or empty."""

    def __init__(self, twin: Twin, path: Path) -> None:
        self._twin, self._path = twin, path
        self._resting, self._energised = (b"1", b"0") if twin.config.active_low else (b"0", b"1")
        if path.is_symlink() or (path.exists() and not (path.is_file() and self._holds_a_level())):
            raise FileExistsError(f"{path} is no relay's file, so it stays: choose another path")
        path.parent.mkdir(parents=True, exist_ok=True)
        self._put(self._resting)

    def reach(self, twin: Twin) -> DeviceConfig:
        return replace(twin.config, port=str(self._path.absolute()))

    def refresh(self) -> None:
        twin = self._twin
        if twin.fault == "unplugged":
            self._path.unlink(missing_ok=True)
            twin.levers = {}
        elif twin.fault in UNREADABLE:
            self._put(_GARBAGE)
        elif not self._path.exists() or self._level() == _GARBAGE:
            self._put(self._energised if twin.levers else self._resting)
        else:
            if self._path.stat().st_mtime_ns:
                twin.writes += 1  # several writes between two refreshes count as one
                os.utime(self._path, ns=(0, 0))
            move_contact(twin, energised=self._level() == self._energised)

    def close(self) -> None:
        self._path.unlink(missing_ok=True)

    def _level(self) -> bytes:
        with self._path.open("rb") as file:
            return file.read(8).strip()

    def _holds_a_level(self) -> bool:
        return self._level() in (b"", b"0", b"1", _GARBAGE)

    def _put(self, level: bytes) -> None:
        self._path.write_bytes(level + b"\n")
        os.utime(self._path, ns=(0, 0))  # any later write then shows, however coarse the file's clock
