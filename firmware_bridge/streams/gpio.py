"""One GPIO pin: a line of a chip, or a value file.

Some kernels make a line an input when its last descriptor closes, and others keep its level. So a claimed
line's descriptor goes to systemd's store, where it outlasts a crash or a restart on both.
"""

import fcntl
import os
import struct
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

from firmware_bridge import systemd
from firmware_bridge.device import DeviceError
from firmware_bridge.streams.models import stored_name

# From linux/gpio.h. gpiod cannot take over a descriptor, so levels are read and set without it.
_GET_VALUES, _SET_VALUES = 0xC010B40E, 0xC010B40F
_VALUES = struct.Struct("=QQ")  # bits and mask; bit 0 is a request's only line


class GpioLine(Protocol):
    """One output pin. Methods raise OSError or DeviceError."""

    @property
    def outlasts_process(self) -> bool:
        """Whether it is sure to keep its level until the next process takes it."""

    def level(self) -> bool | None:
        """True is high. None while it cannot be read without moving it."""

    def is_input(self) -> bool:
        """Whether nothing drives it."""

    def drive(self, level: bool) -> None:
        """Set its level."""

    def detach(self) -> None:
        """Leave it as the end of this process would."""

    def let_go(self) -> None:
        """Free it for other programs."""


def open_line(path: Path, pin: int) -> GpioLine:
    """A real pin: of a GPIO chip, or behind a value file."""
    path.stat()  # a missing port is reported as such, with or without gpiod
    return _ValueFile(path) if path.is_file() else _ChipLine(path, pin)


class _ValueFile:
    """A file that holds the line's level as 0 or 1, as in sysfs."""

    outlasts_process = True

    def __init__(self, path: Path) -> None:
        self._path = path

    def level(self) -> bool:
        with self._path.open("rb") as file:
            text = file.read(8).strip()
        if text not in (b"0", b"1"):
            raise DeviceError(
                f"{self._path} holds neither 0 nor 1, so it is no GPIO value file: check `port`"
            )
        return text == b"1"

    def is_input(self) -> bool:
        return False

    def drive(self, level: bool) -> None:
        self.level()  # a mistyped `port` must not overwrite some other file
        with self._path.open("r+b") as file:  # not truncated, so that a reader never finds it empty
            file.write(b"1\n" if level else b"0\n")

    def detach(self) -> None:
        """A file is never held."""

    let_go = detach


class _ChipLine:
    """Claimed by the first `drive` only, because claiming a line and letting it go can both move it."""

    def __init__(self, path: Path, pin: int) -> None:
        self._path, self._pin, self._name = str(path), pin, stored_name(path, pin)
        self._gpiod = _import_gpiod()
        self._descriptor = systemd.take(self._name)
        self.outlasts_process = self._descriptor is not None

    def level(self) -> bool | None:
        if self._descriptor is None:
            return None
        bits, _ = _VALUES.unpack(fcntl.ioctl(self._descriptor, _GET_VALUES, _VALUES.pack(0, 1)))
        return bool(bits & 1)

    def is_input(self) -> bool:
        with self._gpiod.Chip(self._path) as chip:  # shows a wrong chip or pin before the relay is needed
            return bool(chip.get_line_info(self._pin).direction == self._gpiod.line.Direction.INPUT)

    def drive(self, level: bool) -> None:
        if self._descriptor is None:
            self._descriptor = self._claim(level)
        else:
            fcntl.ioctl(self._descriptor, _SET_VALUES, _VALUES.pack(level, 1))
        self.outlasts_process = self.outlasts_process or systemd.store(self._name, self._descriptor)

    def _claim(self, level: bool) -> int:
        line = self._gpiod.line
        value = line.Value.ACTIVE if level else line.Value.INACTIVE
        # The level goes with the claim, so the line never passes through the other one.
        settings = self._gpiod.LineSettings(direction=line.Direction.OUTPUT, output_value=value)
        request: Any = self._gpiod.request_lines(self._path, config={self._pin: settings}, consumer="mgw")
        try:
            return os.dup(request.fd)
        finally:
            request.release()

    def detach(self) -> None:
        descriptor, self._descriptor, self.outlasts_process = self._descriptor, None, False
        if descriptor is not None:
            with suppress(OSError):
                os.close(descriptor)

    def let_go(self) -> None:
        if self.outlasts_process:
            systemd.discard(self._name)
        self.detach()


def _import_gpiod() -> ModuleType:
    advice = "install it with `pip install 'microgrid-gateway[gpio]'`"
    try:
        import gpiod
    except ImportError:
        raise DeviceError(f"a relay on a GPIO chip needs the gpiod package: {advice}") from None
    if not hasattr(gpiod, "request_lines"):
        raise DeviceError(f"this gpiod package is older than version 2: {advice}")
    return gpiod
