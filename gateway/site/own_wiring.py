"""The protocol for a kind of asset that is wired in a way of its own."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

from firmware_bridge.device import Model


class OwnWiring(Protocol):
    """One asset's gauge and levers. `OWN_WIRING` in wiring.py is the registry."""

    def __init__(self, table: Any, models: Mapping[str, Model], *, alone: bool) -> None:
        """`alone` says that no other asset names its device. Raises ValueError for bad wiring."""

    @property
    def gauge(self) -> str | None:
        """The device that gives its level."""

    @property
    def level(self) -> str:
        """The name of the gauge's value that tells the level."""

    @property
    def setpoint(self) -> str | None:
        """The device that takes its signed power."""

    @property
    def switches(self) -> Mapping[str, str]:
        """The relay that starts each of its machines, by mode."""

    def commanders(self, mode: str) -> list[str]:
        """The devices that must answer for one machine to be run. Without any, it cannot be."""

    def gaps(self) -> Iterator[str]:
        """Yield a message for each missing device that control needs."""

    def warnings(self) -> Iterator[str]:
        """Yield a message for each thing that an installer probably did not mean."""
