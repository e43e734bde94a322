"""Find and read the models of a SunSpec device."""

from firmware_bridge.device import DeviceError
from firmware_bridge.modbus.link import NoReply, Refused, Unit
from firmware_bridge.modbus.sunspec_models import BASES, END, MARKER, METERS, SPOTS, Reading, span

_MAX_MODELS = 100


class Chain:
    def __init__(self, unit: Unit) -> None:
        self._last: dict[int, Reading] = {}
        self.unit = unit
        self.models: dict[int, tuple[int, int]] = {}  # address and length
        self._base: int | None = None

    def discover(self) -> None:
        models: dict[int, tuple[int, int]] = {}
        address, devices = self._find_base() + 2, 0
        for _ in range(_MAX_MODELS):
            if address >= 0xFFFF:
                break
            model, length = self._header(address)
            if model in (END, 0) or address + length >= 0xFFFF:
                break
            devices += model == 1
            # A further model 1 starts another device. Only a meter there is this one's business.
            if model in SPOTS and (devices <= 1 or model in METERS):
                models.setdefault(model, (address, length))
            address += 2 + length
        self.models = models

    def first(self, *models: int) -> Reading | None:
        """The first of these that the device has, read afresh."""
        for model in models:
            if model in self.models:
                return self.read(model)
        return None

    def read(self, model: int) -> Reading:
        address, length = self.models[model]
        words = self.unit.read("holding", address, min(span(model), length + 2))
        if words[0] != model:
            self.models = {}
            raise DeviceError(f"SunSpec model {model} is no longer at {address}. It will be looked for again")
        last = self._last.get(model)
        if not last or last.address != address or last.words != words:  # else its decoded points still hold
            last = self._last[model] = Reading(model, address, words)
        return last

    def _find_base(self) -> int:
        # Once the base is known, a device that has gone quiet costs one time-out and not three.
        bases = BASES if self._base is None else (self._base,)
        errors: list[DeviceError] = []
        for base in bases:
            try:
                if self.unit.read("holding", base, 2) == MARKER:
                    self._base = base
                    return base
            except NoReply as error:
                errors.append(error)
            except Refused as error:
                errors += [] if error.lacks_register else [error]
        if len(errors) == len(bases):
            raise errors[0]
        self._base = None
        raise DeviceError(
            f"unit {self.unit.id} shows no SunSpec marker. Check the unit id, and switch SunSpec on"
        )

    def _header(self, address: int) -> list[int]:
        try:
            return self.unit.read("holding", address, 2)
        except (NoReply, Refused) as error:
            # Some devices have no length after the end mark, and some no end mark.
            try:
                if self.unit.read("holding", address, 1) == [END]:
                    return [END, 0]
            except Refused as second:
                if second.lacks_register:
                    return [END, 0]
            raise error from None
