"""Pylontech's low-voltage RS485 protocol: hex text between `~` and CR."""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag

from firmware_bridge.codecs.framing import FrameError, Splitter, saturate
from firmware_bridge.device import Values

READINGS = 0x42
ALARMS = 0x44
LIMITS = 0x92
EVERY_MODULE = 0xFF
MAX_MODULES = 16
OK, UNKNOWN_COMMAND = 0x00, 0x04
REFUSALS = {
    0x01: "wrong version",
    0x02: "bad checksum",
    0x03: "bad length",
    UNKNOWN_COMMAND: "unknown command",
    0x05: "bad format",
    0x06: "bad data",
    0x90: "wrong address",
    0x91: "fault on the link between modules",
}

_FRAME = re.compile(rb"~((?:[0-9A-F]{2}){6,})([0-9A-F]{4})\r")
_BATTERY = 0x46
_ZERO_CELSIUS = 2731
_SHORT_FORM, _LONG_FORM = 2, 4
# Status 1 of the alarms. Its over-voltage bit is left out: that only ends a charge.
_UNDER_VOLTAGE = 0x82  # of the module, or of a cell
_TRIPPED = 0x74  # over-temperature or over-current, in charge or in discharge


class Status(IntFlag):
    CHARGE_ALLOWED = 0x80
    DISCHARGE_ALLOWED = 0x40
    CHARGE_NOW = 0x30  # either bit
    FULL_CHARGE_WANTED = 0x08


@dataclass(frozen=True)
class Frame:
    address: int
    code: int  # a request's command, or a reply's return code
    info: bytes = b""


@dataclass(frozen=True)
class Module:
    cells_v: tuple[float, ...]
    temperatures_c: tuple[float, ...]  # the board's, then the cell groups'
    charging_a: float
    voltage_v: float
    remaining_ah: float
    capacity_ah: float
    cycles: int


@dataclass(frozen=True)
class Limits:
    charge_v: float
    discharge_v: float
    charge_a: float
    discharge_a: float  # a magnitude
    status: Status


def splitter() -> Splitter:
    return Splitter(limit=0xFFF + 17, start=b"~")


def encode(frame: Frame) -> bytes:
    head = struct.pack(">BBBBH", 0x20, frame.address, _BATTERY, frame.code, _length_word(2 * len(frame.info)))
    text = (head + frame.info).hex().upper().encode()
    return b"~%s%04X\r" % (text, -sum(text) % 0x10000)


def decode(raw: bytes) -> Frame:
    parts = _FRAME.fullmatch(raw)
    if not parts or int(parts[2], 16) != -sum(parts[1]) % 0x10000:
        raise FrameError("a frame with a bad checksum")
    body = bytes.fromhex(parts[1].decode())
    _, address, kind, code, length = struct.unpack_from(">BBBBH", body)
    if length != _length_word(2 * len(body[6:])):
        raise FrameError("a frame of the wrong length")
    if kind != _BATTERY:
        raise FrameError("a frame from something other than a lithium battery")
    return Frame(address, code, body[6:])


def _length_word(characters: int) -> int:
    digits = (characters >> 8) + (characters >> 4 & 0xF) + (characters & 0xF)
    return (-digits % 16) << 12 | characters


class _Reader:
    def __init__(self, info: bytes) -> None:
        self.rest = info

    def take(self, layout: str) -> tuple[int, ...]:
        size = struct.calcsize(">" + layout)
        if len(self.rest) < size:
            raise FrameError("readings that end too soon")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return struct.unpack(">" + layout, taken)

    def counted_words(self) -> tuple[int, ...]:
        return self.take(f"{self.take('B')[0]}H")


def decode_readings(info: bytes, asked: int) -> list[Module]:
    """`asked` is the address in the request, or EVERY_MODULE: the reply does not say which it answers."""
    reader = _Reader(info)
    _, count_or_address = reader.take("BB")
    if asked not in (EVERY_MODULE, count_or_address):
        raise FrameError("another module's readings")
    modules = [_decode_module(reader) for _ in range(count_or_address if asked == EVERY_MODULE else 1)]
    if reader.rest or not modules:
        raise FrameError("readings in an unknown layout")
    return modules


def _decode_module(reader: _Reader) -> Module:
    cells, temperatures = reader.counted_words(), reader.counted_words()
    current, voltage, remaining, form, capacity, cycles = reader.take("hHHBHH")
    if not cells or form not in (_SHORT_FORM, _LONG_FORM):
        raise FrameError("readings in an unknown layout")
    if form == _LONG_FORM:
        remaining, capacity = (int.from_bytes(bytes(reader.take("3B"))) for _ in range(2))
    return Module(
        tuple(cell / 1000 for cell in cells),
        tuple((raw - _ZERO_CELSIUS) / 10 for raw in temperatures),
        current / 10,
        voltage / 1000,
        remaining / 1000,
        capacity / 1000,
        cycles,
    )


def encode_readings(modules: Sequence[Module], asked: int) -> bytes:
    head = bytes([0, len(modules) if asked == EVERY_MODULE else asked])
    return head + b"".join(map(_encode_module, modules))


def _encode_module(module: Module) -> bytes:
    charges = [saturate(ah * 1000, 0, 0xFFFFFF) for ah in (module.remaining_ah, module.capacity_ah)]
    is_long = max(charges) > 65_000
    remaining, capacity = (0xFFFF, 0xFFFF) if is_long else charges
    return b"".join(
        [
            bytes([len(module.cells_v)]),
            *(_unsigned(cell * 1000) for cell in module.cells_v),
            bytes([len(module.temperatures_c)]),
            *(_unsigned(celsius * 10 + _ZERO_CELSIUS) for celsius in module.temperatures_c),
            _signed(module.charging_a * 10),
            _unsigned(module.voltage_v * 1000),
            struct.pack(">HBH", remaining, _LONG_FORM if is_long else _SHORT_FORM, capacity),
            _unsigned(module.cycles),
            *(charge.to_bytes(3) for charge in charges if is_long),
        ]
    )


def decode_alarms(info: bytes, asked: int) -> Values:
    """One module's protections."""
    reader = _Reader(info)
    if reader.take("BB")[1] != asked:
        raise FrameError("another module's alarms")
    for _ in ("cells", "temperatures"):
        reader.take(f"{reader.take('B')[0]}x")
    if len(reader.rest) != 8:
        raise FrameError("alarms in an unknown layout")
    [status] = reader.take("3xB")
    return {"fault": float(bool(status & _TRIPPED)), "low_battery": float(bool(status & _UNDER_VOLTAGE))}


def decode_limits(info: bytes, asked: int) -> Limits:
    if len(info) != 10 or info[0] != asked:
        raise FrameError("something other than this module's limits")
    high, low, charge, discharge, status = struct.unpack(">xHHhhB", info)
    return Limits(high / 1000, low / 1000, charge / 10, abs(discharge) / 10, Status(status))


def encode_limits(limits: Limits, asked: int) -> bytes:
    voltages = _unsigned(limits.charge_v * 1000) + _unsigned(limits.discharge_v * 1000)
    currents = _signed(limits.charge_a * 10) + _signed(-limits.discharge_a * 10)
    return bytes([asked]) + voltages + currents + bytes([limits.status])


def _unsigned(counts: float) -> bytes:
    return saturate(counts, 0, 0xFFFF).to_bytes(2)


def _signed(counts: float) -> bytes:
    return saturate(counts, -0x8000, 0x7FFF).to_bytes(2, signed=True)


def to_values(modules: Sequence[Module], limits: Limits | None) -> Values:
    """The whole stack's values. `limits` are the master's."""
    voltage_v = sum(module.voltage_v for module in modules) / len(modules)
    cells_v = [cell for module in modules for cell in module.cells_v]
    values = {
        "voltage_v": voltage_v,
        "current_a": sum(-module.charging_a for module in modules),
        "power_kw": sum(-module.charging_a * module.voltage_v for module in modules) / 1000,
        "cell_min_v": min(cells_v),
        "cell_max_v": max(cells_v),
    }
    if capacity_ah := sum(module.capacity_ah for module in modules):
        values["soc_pct"] = 100 * sum(module.remaining_ah for module in modules) / capacity_ah
    if cell_groups_c := [celsius for module in modules for celsius in module.temperatures_c[1:]]:
        values["temperature_c"] = max(cell_groups_c)
    if limits:
        values |= _limit_values(limits, voltage_v, is_alone=len(modules) == 1)
    return {name: round(value, 4) + 0.0 for name, value in values.items()}


def _limit_values(limits: Limits, voltage_v: float, *, is_alone: bool) -> Values:
    values = {
        "low_battery": float(bool(limits.status & Status.CHARGE_NOW)),
        "full_charge_wanted": float(Status.FULL_CHARGE_WANTED in limits.status),
        "fault": float(not limits.status & (Status.CHARGE_ALLOWED | Status.DISCHARGE_ALLOWED)),
    }
    for name, limit_a, allowed in (
        ("charge_limit_kw", limits.charge_a, Status.CHARGE_ALLOWED),
        ("discharge_limit_kw", limits.discharge_a, Status.DISCHARGE_ALLOWED),
    ):
        if allowed not in limits.status or limit_a == 0:
            values[name] = 0.0
        elif is_alone and limit_a > 0:  # in a stack, the figure may be one module's or that of all
            values[name] = limit_a * voltage_v / 1000
    return values
