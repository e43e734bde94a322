"""What is measured of one genset."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Feedback:
    turning: bool | None = None  # None while no measurement can tell
    auto: bool = True
    fault: bool = False
    own_start: bool = False  # its node runs it, having had no word from the gateway
