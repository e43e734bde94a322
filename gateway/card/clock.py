"""Keeps the clock from going back across boots. It stays in memory, so it imports little."""

import os
import signal
import subprocess
import time
import zlib
from contextlib import suppress
from pathlib import Path

from firmware_bridge.systemd import notify
from gateway.daemon.clock import Clock
from gateway.secondary.alarms.table import alarm_text

SAVED_EVERY_S = 60
_POLL_S = 5
_LEASE_S = SAVED_EVERY_S + 3 * _POLL_S  # what the clock may reach before the next save
_JUMP_S = 2
_FORMAT = 1
_SLOT_BYTES = 4096


class SavedTime:
    """The last known time, kept on disk.

    `seen_s` is when it was saved, and `bound_s` the latest that the clock may have reached. Two slots are
    overwritten in turn, so a power cut can corrupt only one, and a save writes one block.
    """

    def __init__(self, path: Path) -> None:
        self._file = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        slots = [self._read(slot) for slot in (0, 1)]
        self._count, self.seen_s, self.bound_s = max(slots)

    def _read(self, slot: int) -> tuple[int, int, int]:
        body, _, check = os.pread(self._file, 100, slot * _SLOT_BYTES).partition(b"\n")[0].rpartition(b" ")
        if not body or check != b"%08x" % zlib.crc32(body):
            return 0, 0, 0
        _, count, seen_s, bound_s = map(int, body.split())
        return count, seen_s, bound_s

    def save(self, seen_s: float, lease_s: int) -> None:
        """Save the time in Unix seconds. The clock may run on for `lease_s` before the next save."""
        self._count, self.seen_s, self.bound_s = self._count + 1, int(seen_s), int(seen_s) + 1 + lease_s
        body = b"%d %d %d %d" % (_FORMAT, self._count, self.seen_s, self.bound_s)
        os.pwrite(self._file, b"%s %08x\n" % (body, zlib.crc32(body)), self._count % 2 * _SLOT_BYTES)
        os.fsync(self._file)

    def close(self) -> None:
        """Close the file."""
        os.close(self._file)


def starting_time(saved: SavedTime, built_s: float, chip_s: float | None) -> tuple[float, bool]:
    """Return the Unix time to start from, and whether it is a guess rather than the clock chip's time."""
    if chip_s is not None and chip_s >= max(saved.seen_s, built_s):
        return chip_s, False
    return max(saved.bound_s, built_s), True


def keep_clock(path: Path, built_s: float, notice: Path) -> None:
    """Set the clock at boot, then save it regularly until SIGTERM. `built_s` is the image's build time."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    saved = SavedTime(path)
    if not (notice.parent.parent / "clock-set").exists():  # a restart of this service must not move it
        start_s, guessed = starting_time(saved, built_s, _chip_s())
        if not guessed or start_s > time.time():
            time.clock_settime(time.CLOCK_REALTIME, start_s)
        if guessed:
            notice.write_text(alarm_text("clock-restored"))
        (notice.parent.parent / "clock-set").touch()
    with suppress(OSError):
        saved.save(time.time(), _LEASE_S)
    notify("READY=1")
    offset_s = time.time() - time.monotonic()
    while not signal.sigtimedwait([signal.SIGTERM], _POLL_S):
        was_s, offset_s = offset_s, time.time() - time.monotonic()
        was_set = abs(offset_s - was_s) > _JUMP_S
        with suppress(OSError):
            if was_set or time.time() - saved.seen_s >= SAVED_EVERY_S:
                saved.save(time.time(), _LEASE_S)
        if was_set or (notice.exists() and Clock().synchronised()):
            notice.unlink(missing_ok=True)
            subprocess.run(["hwclock", "--systohc", "--utc", "--noadjfile"], capture_output=True)
    saved.save(time.time(), 3 * _POLL_S)  # for the rest of the shutdown


def _chip_s() -> float | None:
    with suppress(OSError, ValueError):  # a chip that has lost its battery refuses to be read
        return float(Path("/sys/class/rtc/rtc0/since_epoch").read_text()) + 1  # it counts whole seconds
    return None
