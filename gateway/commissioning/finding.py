"""The result of one commissioning check."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """One check's result: its severity, its topic and a message for the installer."""

    level: Literal["ok", "warning", "fault"]
    topic: str
    text: str


def flip_advice(name: str) -> str:
    """Return the advice for a device whose power has the wrong sign."""
    return f'Add invert = true to "{name}", or remove it if it is there; or turn its current sensor round.'
