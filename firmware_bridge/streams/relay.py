"""A relay on a GPIO line. `on` means that its coil is energised; its safe state is de-energised."""

import errno
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

from firmware_bridge.device import DeviceConfig, DeviceError, Lever, LeverName, Original, Values
from firmware_bridge.streams.models import RELAY_LEVERS, port_path
from firmware_bridge.streams.read_only import no_such_lever
from firmware_bridge.transport import Transport

_ADVICE = {
    errno.ENOENT: "it is not there: check `port`",
    errno.EACCES: "permission denied: add this user to the gpio group",
    errno.EBUSY: "another program or driver holds the line: check `pin`",
}


class GpioLine(Protocol):
    """One output pin. Methods raise OSError or DeviceError."""

    def level(self) -> bool | None:
        """True is high. None while it cannot be read without moving it."""

    def drive(self, level: bool) -> None: ...

    def let_go(self) -> None: ...


def open_line(path: Path, pin: int) -> GpioLine:
    """A real pin: of a GPIO chip, or behind a value file."""
    path.stat()  # a missing port is reported as such, with or without gpiod
    return _ValueFile(path) if path.is_file() else _ChipLine(path, pin)


class _ValueFile:
    """A file that holds the line's level as 0 or 1, as in sysfs."""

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

    def drive(self, level: bool) -> None:
        self.level()  # a mistyped `port` must not overwrite some other file
        with self._path.open("r+b") as file:  # not truncated, so that a reader never finds it empty
            file.write(b"1\n" if level else b"0\n")

    def let_go(self) -> None:
        """A file is never held."""


class _ChipLine:
    """Claimed by the first `drive` only, because claiming a line and letting it go can both move it."""

    def __init__(self, path: Path, pin: int) -> None:
        self._path, self._pin = str(path), pin
        self._gpiod = _import_gpiod()
        self._claim: Any = None

    def level(self) -> bool | None:
        if self._claim:
            return self._claim.get_value(self._pin) == self._gpiod.line.Value.ACTIVE
        with self._gpiod.Chip(self._path) as chip:
            chip.get_line_info(self._pin)  # shows a wrong chip or pin before the relay is needed
        return None

    def drive(self, level: bool) -> None:
        line = self._gpiod.line
        value = line.Value.ACTIVE if level else line.Value.INACTIVE
        if self._claim:
            self._claim.set_value(self._pin, value)
        else:
            # The level goes with the claim, so the line never passes through the other one.
            settings = self._gpiod.LineSettings(direction=line.Direction.OUTPUT, output_value=value)
            self._claim = self._gpiod.request_lines(self._path, config={self._pin: settings}, consumer="mgw")

    def let_go(self) -> None:
        claim, self._claim = self._claim, None
        if claim:
            with suppress(OSError):
                claim.release()


def _import_gpiod() -> ModuleType:
    advice = "install it with `pip install 'microgrid-gateway[gpio]'`"
    try:
        import gpiod
    except ImportError:
        raise DeviceError(f"a relay on a GPIO chip needs the gpiod package: {advice}") from None
    if not hasattr(gpiod, "request_lines"):
        raise DeviceError(f"this gpiod package is older than version 2: {advice}")
    return gpiod


class Relay:
    """The driver. Its one lever and value is `on`."""

    def __init__(self, config: DeviceConfig, transport: Transport) -> None:
        self._transport = transport
        self._path = port_path(config)
        self._pin = config.pin or 0
        self._active_low = config.active_low
        self._line: GpioLine | None = None
        self._has_energised = False

    @property
    def levers(self) -> Mapping[LeverName, Lever]:
        return RELAY_LEVERS

    def read(self) -> Values:
        with self._reached() as line:
            level = line.level()
        return {} if level is None else {"on": float(level != self._active_low)}

    def original(self, lever: LeverName) -> Original:
        return []

    def write(self, lever: LeverName, value: float, original: Original) -> float:
        if lever != "on":
            raise no_such_lever(lever)
        if value not in (0, 1):
            raise DeviceError(f"a relay takes 0 or 1, not {value}")
        level = bool(value) != self._active_low
        self._has_energised |= bool(value)
        with self._reached() as line:
            line.drive(level)
            if line.level() != level:
                raise DeviceError(
                    f"pin {self._pin} of {self._path} did not follow: check it for a short circuit"
                )
        self._has_energised = bool(value)
        return float(value)

    def release(self, lever: LeverName, original: Original) -> None:
        self.write(lever, 0, original)

    def close(self) -> None:
        """Drops a coil that this driver energised, as a line that is let go may keep its level."""
        if self._has_energised:
            with suppress(DeviceError):
                self.release("on", [])
        self._let_go()

    def _let_go(self) -> None:
        if self._line:
            self._line.let_go()
            self._line = None

    @contextmanager
    def _reached(self) -> Iterator[GpioLine]:
        try:
            if not self._line:
                self._line = self._transport.gpio_line(self._path, self._pin)
            yield self._line
        except (OSError, ValueError) as error:
            code = getattr(error, "errno", None) or 0
            if code in (errno.ENODEV, errno.ENOENT):  # after a passing error, letting go could stop a genset
                self._let_go()
            advice = _ADVICE.get(code, f"{error}: check `port` and `pin`")
            raise DeviceError(f"cannot use pin {self._pin} of {self._path}: {advice}") from error
