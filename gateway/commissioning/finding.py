"""The result of one commissioning check."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    level: Literal["ok", "warning", "fault"]
    topic: str
    text: str


def flip_advice(name: str) -> str:
    return f'Add invert = true to "{name}", or remove it if it is there; or turn its current sensor round.'
