"""Victron's VE.Direct text protocol: blocks of labelled fields, sent unasked."""

import re
from collections.abc import Mapping

from firmware_bridge.device import Values

Block = dict[str, str]

_MAX_BLOCK_BYTES = 1024  # real blocks have under 300
_BLOCK_END = b"\r\nChecksum\t"
_HEX_DIGITS = frozenset(b"0123456789ABCDEFabcdef")
_FIELD = re.compile(rb"([!-~]+)\t([ -~]*)")
_NUMBER = re.compile(r"-?[0-9]{1,10}")

# Label: name, and worth of one count. Victron counts charging as positive.
_MONITOR = {
    "V": ("voltage_v", 0.001),
    "I": ("current_a", -0.001),
    "P": ("power_kw", -0.001),
    "SOC": ("soc_pct", 0.1),
    "T": ("temperature_c", 1.0),
    "H17": ("discharged_kwh", 0.01),
    "H18": ("charged_kwh", 0.01),
}
_CHARGER = {
    "V": ("voltage_v", 0.001),
    "I": ("current_a", 0.001),
    "PPV": ("power_kw", 0.001),
    "VPV": ("pv_voltage_v", 0.001),
    "H19": ("yield_kwh", 0.01),
}
_STATE_FAULT = 2
_TRACKER_LIMITED = 1
_LOW_VOLTAGE_ALARM = 1  # a bit of AR. Its low-SoC bit only repeats the SoC
# Older chargers show these two errors as they wake and as they stop. The second counts if it lasts.
_CURRENT_REVERSED, _CURRENT_SENSOR = 19, 21


class Parser:
    """Takes bytes in any pieces, from any point in the stream, and gives the blocks that are sound."""

    def __init__(self) -> None:
        self._text = bytearray()
        self._in_hex_frame = False

    def feed(self, data: bytes) -> list[Block]:
        blocks = []
        for byte in data:
            if self._in_hex_frame:
                # Any other byte ends it, since its closing LF is sometimes damaged or lost.
                self._in_hex_frame = byte in _HEX_DIGITS
                if byte != ord("\r"):
                    continue
            if self._text.endswith(_BLOCK_END):  # this byte is the checksum, whatever it looks like
                self._text.append(byte)
                if block := _parse(bytes(self._text)):
                    blocks.append(block)
                self._text.clear()
            elif byte == ord(":"):
                self._in_hex_frame = True
            elif len(self._text) < _MAX_BLOCK_BYTES:
                self._text.append(byte)
            else:
                self._text.clear()
        return blocks


def _parse(text: bytes) -> Block | None:
    text = text[text.index(b"\r\n") :]
    if sum(text) % 256:
        return None
    block = {}
    for line in text[: -len(_BLOCK_END) - 1].split(b"\r\n")[1:]:
        field = _FIELD.fullmatch(line)
        # A repeated label means that two blocks ran together, and passed the 8-bit sum by chance.
        if not field or field[1].decode() in block:
            return None
        block[field[1].decode()] = field[2].decode()
    return block


def encode(block: Mapping[str, str]) -> bytes:
    text = "".join(f"\r\n{label}\t{value}" for label, value in block.items()).encode("ascii") + _BLOCK_END
    return text + bytes([-sum(text) % 256])


def is_monitor(block: Block) -> bool:
    """A BMV's or SmartShunt's live block."""
    return "V" in block and "SOC" in block


def is_history(block: Block) -> bool:
    """The block that a monitor sends between two live ones."""
    return "V" not in block and ("H1" in block or "H17" in block)


def is_charger(block: Block) -> bool:
    return "V" in block and "PPV" in block


def has_sensor_error(block: Block) -> bool:
    """A charger's error that is a fault only once it has lasted."""
    return block.get("ERR") == str(_CURRENT_SENSOR)


def to_values(block: Block) -> Values:
    """A monitor's current is positive when discharging; a charger's, being a source's, when it charges."""
    numbers = {label: int(text) for label, text in block.items() if _NUMBER.fullmatch(text)}
    scales = _CHARGER if is_charger(block) else _MONITOR
    values = {
        name: round(numbers[label] * scale, 3) + 0.0  # adding zero turns -0.0 into 0.0
        for label, (name, scale) in scales.items()
        if label in numbers
    }
    if is_charger(block):
        if "MPPT" in numbers:
            values["curtailed"] = float(numbers["MPPT"] == _TRACKER_LIMITED)
        if "CS" in numbers:
            error = numbers.get("ERR", 0)
            is_routine = error in (_CURRENT_REVERSED, _CURRENT_SENSOR)
            values["fault"] = float(not is_routine and (numbers["CS"] == _STATE_FAULT or error != 0))
    elif "AR" in numbers:
        values["low_battery"] = float(numbers["AR"] & _LOW_VOLTAGE_ALARM)
    return values
