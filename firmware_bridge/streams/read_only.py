"""The part of a driver that devices without levers share."""

from collections.abc import Mapping

from firmware_bridge.device import DeviceError, Lever, LeverName, Original


class ReadOnly:
    @property
    def levers(self) -> Mapping[LeverName, Lever]:
        return {}

    def original(self, lever: LeverName) -> Original:
        raise no_such_lever(lever)

    def write(self, lever: LeverName, value: float, original: Original) -> float:
        raise no_such_lever(lever)

    def release(self, lever: LeverName, original: Original) -> None:
        raise no_such_lever(lever)


def no_such_lever(lever: str) -> DeviceError:
    return DeviceError(f"this device cannot be told `{lever}`: check which device the asset names")
