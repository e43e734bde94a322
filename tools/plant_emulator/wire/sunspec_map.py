"""A SunSpec register map, laid out from the published models. It shares no table with the driver."""

import math
import struct
from collections.abc import Iterable, Mapping
from functools import cache

BASE = 40000
MODULES = 4  # of model 160
MODULE_LENGTH = 20
# Each model's points in order, as counts of types. u, s: 16 bits, unsigned and signed. U, S: 32 bits.
# A: a 32-bit counter. Q: 64 bits. F: a float. t: two characters.
_TYPES = {
    1: "64t u s",
    103: "4u s 6u 3s u 7s A s u s u 8s 2u 6U",
    113: "23F 2u 6U",
    120: "2u s u 6s u 6s u s u s u s u 2s",
    121: "2u s 3u 4s u 4s 5u 10s",
    123: "8u s 4u 3s 5u 3s",
    124: "10u 2s 4u 8s",
    160: "4s U 2u" + " u 8t 3u A U s u U" * MODULES,
    203: "36s 8A s 8A s 16A s U",
    213: "61F U",
    701: "4u 2U 5s 2u U 4Q 11s 2u 4Q 5s 2u 4Q 5s 2u 4Q u U 10s 32t",
    702: "21u U 20u 7s",
    704: "2u 2U 2u 2U 4u 2U 2u 2S 2s u 2U 3u 2S 2s u 2U 4u 6s 8u",
    713: "5u 2s",
    802: "12u U 8u 5U 10u s 2u s u s 2u 12s",
}
_NOT_IMPLEMENTED = {
    "u": [0xFFFF],
    "s": [0x8000],
    "t": [0],
    "U": [0xFFFF] * 2,
    "S": [0x8000, 0],
    "A": [0, 0],
    "F": [0x7FC0, 0],
    "Q": [0xFFFF] * 4,
}
_RANGES = {
    "u": (0, 2**16 - 2),
    "s": (1 - 2**15, 2**15 - 1),
    "U": (0, 2**32 - 2),
    "S": (1 - 2**31, 2**31 - 1),
    "A": (0, 2**32 - 1),
    "Q": (0, 2**64 - 2),
}
Points = Mapping[int, float | None]  # by offset from the model's id; None is "not implemented"


class RegisterMap:
    """The marker, each model and the end mark. Every point starts as not implemented."""

    def __init__(self, models: Iterable[int], *, end_length: bool = True) -> None:
        self.words = [0x5375, 0x6E53]
        self.at: dict[int, int] = {}  # each model's place in `words`
        self._shown: dict[tuple[int, int], Points] = {}
        for model in models:
            blank = [word for kind in _types(model).values() for word in _NOT_IMPLEMENTED[kind]]
            self.at[model] = len(self.words)
            self.words += [model, len(blank), *blank]
        self.words += [0xFFFF, 0] if end_length else [0xFFFF]

    def get(self, model: int, offset: int) -> int | None:
        """A whole-number point, unscaled."""
        kind, start = _types(model)[offset], self.at[model] + offset
        if kind == "u":
            return None if self.words[start] == 0xFFFF else self.words[start]
        words = self.words[start : start + len(_NOT_IMPLEMENTED[kind])]
        if words == _NOT_IMPLEMENTED[kind]:
            return None
        return int.from_bytes(struct.pack(f">{len(words)}H", *words), signed=kind in "sS")

    def put(self, model: int, points: Points) -> None:
        """Set points without scaling. A number that its type cannot hold saturates."""
        types, first = _types(model), self.at[model]
        for offset, value in points.items():
            words, start = _words(types[offset], value), first + offset
            self.words[start : start + len(words)] = words

    def scaled(self, model: int, factor: int, points: Points) -> None:
        """Set points that share the scale factor at `factor`. As on real devices, it follows their size."""
        if self._shown.get((model, factor)) == points:
            return
        self._shown[model, factor] = points
        largest = max([abs(value or 0) for value in points.values()])
        is_wide = _types(model)[next(iter(points))] in "AQ"
        power = exponent(largest, 2e9, 0) if is_wide else exponent(largest, 32_000, -2)
        raw = {at: None if value is None else value / 10**power for at, value in points.items()}
        self.put(model, raw | {factor: power})

    def text(self, model: int, offset: int, size: int, text: str) -> None:
        """Set a string of `size` registers."""
        start = self.at[model] + offset
        self.words[start : start + size] = struct.unpack(
            f">{size}H", text.encode()[: 2 * size].ljust(2 * size, b"\0")
        )


def exponent(value: float, highest: float, finest: int) -> int:
    """The finest scale factor at which `value` needs no more than `highest` counts."""
    for power in range(finest, 10):
        if value <= highest * 10**power:
            return power
    return 10


@cache
def _types(model: int) -> dict[int, str]:
    types, offset = {}, 2
    for run in _TYPES[model].split():
        for _ in range(int(run[:-1] or 1)):
            types[offset] = run[-1]
            offset += len(_NOT_IMPLEMENTED[run[-1]])
    return types


def _words(kind: str, value: float | None) -> list[int]:
    if value is None or not math.isfinite(value):
        return _NOT_IMPLEMENTED[kind]
    if kind == "F":
        return list(struct.unpack(">2H", struct.pack(">f", value)))
    low, high = _RANGES[kind]
    raw = round(low if value < low else high if value > high else value)
    if kind in "us":
        return [raw & 0xFFFF]
    return [raw >> 16 * shift & 0xFFFF for shift in reversed(range(len(_NOT_IMPLEMENTED[kind])))]
