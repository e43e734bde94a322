"""Numbers in registers, and the markers that stand for no number."""

import math
import struct
from collections.abc import Sequence
from functools import cache
from typing import Literal

NumberType = Literal["u16", "s16", "u32", "s32", "u64", "f32"]
# How a device marks a value that it lacks: with 0, with one of its type's eight highest numbers
# (GenComm), or with the lowest signed number (SunSpec).
NoValue = Literal["zero", "top-eight", "lowest"]

WORDS: dict[NumberType, int] = {"u16": 1, "s16": 1, "u32": 2, "s32": 2, "u64": 4, "f32": 2}
_FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "u64": ">Q", "f32": ">f"}
_NUMBERS = {kind: struct.Struct(text) for kind, text in _FORMATS.items()}
_WORDS = {kind: struct.Struct(f">{count}H") for kind, count in WORDS.items()}
_BOUNDS = {
    "u16": (0, 2**16 - 1),
    "s16": (-(2**15), 2**15 - 1),
    "u32": (0, 2**32 - 1),
    "s32": (-(2**31), 2**31 - 1),
    "u64": (0, 2**64 - 1),
    "f32": (-(10**38), 10**38),
}


def unpack(words: Sequence[int], kind: NumberType) -> float:
    """`words` has the high word first."""
    if kind == "u16":
        return words[0]
    if kind == "s16":
        return words[0] - 0x10000 if words[0] & 0x8000 else words[0]
    return _NUMBERS[kind].unpack(_WORDS[kind].pack(*words))[0]


def pack(raw: float, kind: NumberType) -> list[int]:
    """High word first. A number that the type cannot hold saturates."""
    low, high = _BOUNDS[kind]
    raw = low if raw < low else high if raw > high else raw
    if WORDS[kind] == 1:
        return [round(raw) & 0xFFFF]
    return list(_WORDS[kind].unpack(_NUMBERS[kind].pack(raw if kind == "f32" else round(raw))))


@cache
def reading_range(kind: NumberType, no_value: NoValue) -> tuple[int, int]:
    """The raw numbers that are readings. All ones in an unsigned register never is one."""
    low, high = _BOUNDS[kind]
    if kind == "f32":
        return low, high
    if no_value == "top-eight":
        return low, high - 8
    if low == 0:
        return low, high - 1
    return (low + 1, high) if no_value == "lowest" else (low, high)


def marker(kind: NumberType, no_value: NoValue) -> list[int]:
    """What a device sends for a value that it does not have."""
    if kind == "f32":
        return list(struct.unpack(">2H", struct.pack(">f", math.nan)))
    if no_value == "zero":
        return [0] * WORDS[kind]
    low, high = _BOUNDS[kind]
    return pack(low if no_value == "lowest" and low else high, kind)


def counts_within(limit: float) -> int:
    """Round a limit down, but not for the noise of a division."""
    return math.floor(limit + 1e-6)
