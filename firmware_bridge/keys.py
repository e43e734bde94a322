"""Checks that a [[device]] table has the keys that its profile needs, and no idle ones."""

from collections.abc import Collection
from dataclasses import fields

from firmware_bridge.device import DeviceConfig, SetupError

_NOTHING_GIVEN = DeviceConfig(name="", profile="")
_KEYS = tuple(key.name for key in fields(DeviceConfig) if key.name not in ("name", "profile", "folder"))


def check_keys(config: DeviceConfig, *, required: Collection[str], allowed: Collection[str]) -> None:
    """`allowed` need not repeat `required`."""
    given = [key for key in _KEYS if getattr(config, key) not in (getattr(_NOTHING_GIVEN, key), "")]
    taken = [key for key in _KEYS if key in required or key in allowed]
    for key in given:
        if key not in taken and not (key == "unit" and config.unit == 1):
            raise SetupError(
                f"`{key}` has no effect with profile {config.profile}: remove it. "
                f"This profile takes {', '.join(taken)}"
            )
    for key in taken:
        if key in required and key not in given:
            raise SetupError(f"`{key}` is missing: add it, as profile {config.profile} needs it")
