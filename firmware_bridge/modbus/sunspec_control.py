"""What the SunSpec controls share. Each object serves one operation, on registers that were just read."""

from dataclasses import dataclass

from firmware_bridge.device import DeviceError, Lever
from firmware_bridge.modbus.link import Refused, confirm
from firmware_bridge.modbus.numbers import WORDS, marker
from firmware_bridge.modbus.sunspec_chain import Chain
from firmware_bridge.modbus.sunspec_models import LEASE_S, SPOTS, Reading

_SETTLE_S = 0.5
_MARKERS = {kind: marker(kind, "lowest") for kind in WORDS}  # of a point that is not implemented
_FLASH_WRITES = 3  # to one point, for as long as the driver lives


@dataclass(frozen=True)
class Control:
    """Writes the points of one model, by name."""

    chain: Chain
    reading: Reading

    def _lever(self, timer: str) -> Lever:
        """Its lease is our revert time, or else the device's own where we may not write one."""
        seconds, maker = self.reading.get(timer), self.chain.maker
        if not maker.values_only:
            return Lever(lease_s=None if seconds is None else LEASE_S)
        return Lever(lease_s=min(seconds or LEASE_S, LEASE_S) if seconds or maker.own_timeout else None)

    def _words(self, name: str) -> list[int]:
        spot = SPOTS[self.reading.model][name]
        return self.reading.words[spot.offset : spot.offset + WORDS[spot.type]]

    def _address(self, name: str) -> int:
        return self.reading.address + SPOTS[self.reading.model][name].offset

    def _lacks(self, name: str) -> bool:
        return self._words(name) == _MARKERS[SPOTS[self.reading.model][name].type]

    def _put(self, name: str, words: list[int], checked: tuple[int, ...] | None = None) -> None:
        """Write from this point on. `checked` are the words that must read back, if not all."""
        address, unit = self._address(name), self.chain.unit
        indexes = checked or range(len(words))

        def present() -> list[int]:
            found = unit.read("holding", address, len(words))
            return [found[index] for index in indexes]

        self.chain.write(address, words)
        write_only = self.chain.maker.values_only and self._lacks(name)
        if not write_only and address not in self.chain.unreadable:
            confirm(unit, address, [words[index] for index in indexes], present, _SETTLE_S)

    def _put_if_there(self, name: str, words: list[int]) -> None:
        """For a point that a device may mark as not implemented, or show but keep read-only."""
        if self._lacks(name):
            return
        try:
            self.chain.write(self._address(name), words)
        except Refused as error:
            if not error.lacks_register:
                raise

    def _switch(self, name: str, word: int) -> None:
        """Write an enable or a mode. Where that wears the flash, only if it differs, and only a few times."""
        if self.chain.maker.values_only:
            if self._lacks(name) or self._words(name) == [word]:
                return
            point = (self.reading.model, name)
            if self.chain.flash_writes[point] >= _FLASH_WRITES:
                raise DeviceError(
                    f"{name} does not stay at {word}, and more writes would wear the inverter's memory. "
                    "Switch on external control in its own settings"
                )
            self.chain.flash_writes[point] += 1
        self._put(name, [word])
