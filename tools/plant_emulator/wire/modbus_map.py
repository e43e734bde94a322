"""The base of twins whose registers are written from their maker's sources, and not from our profile."""

from collections.abc import Iterable

from firmware_bridge.device import LeverName, Values
from firmware_bridge.modbus.profile import Table
from plant_emulator.wire.twin import Twin

Words = dict[int, int]  # by address
_NONE: Values = {}


class Refusal(Exception):
    """A request gets this Modbus exception, or with None no reply."""

    def __init__(self, code: int | None) -> None:
        self.code = code


class MappedDevice:
    """One space of holding registers. A subclass fills it from the twin's values."""

    def __init__(self, twin: Twin, ranges: Iterable[tuple[int, int]], blank: int = 0) -> None:
        """`ranges` are the first and last addresses that can be read. They hold `blank` at first."""
        self.twin = twin
        self.words: Words = {at: blank for first, last in ranges for at in range(first, last + 1)}
        self._shown: Values | None = None

    def readings(self, values: Values) -> Words:
        """The registers that follow the physics. `values` is empty for a device that has none."""
        raise NotImplementedError

    def read(self, unit: int, table: Table, address: int, count: int) -> list[int] | None:
        """None if any of the addresses does not exist."""
        values = _NONE if self.twin.fault == "no-value" else self.twin.values
        if values is not self._shown:
            self._shown = values
            self.words.update(self.readings(values))
        if table != "holding":
            return None
        try:
            return list(map(self.words.__getitem__, range(address, address + count)))
        except KeyError:
            return None

    def tell(self, lever: LeverName, value: float | None) -> None:
        """Pass a command on to the physics. None takes it away."""
        if self.twin.levers.get(lever) != value:
            others = {other: standing for other, standing in self.twin.levers.items() if other != lever}
            self.twin.levers = others if value is None else others | {lever: value}


def wrapped(counts: float) -> int:
    """The low 16 bits, in two's complement."""
    return round(counts) & 0xFFFF


def clipped(counts: float, low: int = 0, high: int = 0xFFFE) -> int:
    """A register that saturates."""
    return min(max(round(counts), low), high) & 0xFFFF


def high_and_low(counts: float) -> tuple[int, int]:
    """The two words of a 32-bit number."""
    return divmod(round(counts) & 0xFFFFFFFF, 0x10000)


def shares(counts: float, parts: int) -> list[int]:
    """Whole numbers that differ by at most 1, and add up to `counts` rounded."""
    each, more = divmod(round(counts), parts)
    return [each + 1] * more + [each] * (parts - more)
