"""What the codecs share."""


class FrameError(ValueError):
    """The bytes from the other end are damaged, or are not what was asked for."""


class Splitter:
    """Cuts a stream into frames that end in CR and hold no other. Keeps at most `limit` bytes."""

    def __init__(self, limit: int, start: bytes = b"") -> None:
        """`start`, if given, opens each frame and occurs nowhere else in it; what precedes it is noise."""
        self._limit = limit
        self._start = start
        self._pending = b""

    def feed(self, data: bytes) -> list[bytes]:
        *lines, rest = (self._pending + data).split(b"\r")
        self._pending = rest[-self._limit :]
        lines = [line[-self._limit :] for line in lines]
        return [
            line[line.rindex(self._start) if self._start else 0 :] + b"\r"
            for line in lines
            if self._start in line
        ]


def saturate(value: float, low: int, high: int) -> int:
    """The nearest whole number that a field can hold."""
    return round(max(low, min(value, high)))
