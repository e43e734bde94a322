"""Where a maker's SunSpec devices depart from the standard."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Maker:
    """What is known of one maker's devices."""

    functions: tuple[int, ...] = (16, 6)  # that write, in the order to try them
    values_only: bool = False  # only a control's value may be written again and again: the rest is in flash
    own_timeout: bool = False  # it drops a silent controller's value after a time that is set on the device
    storage_modules: bool = False  # a battery is the last two modules of model 160, even without labels


_MAKERS = {
    "sma": Maker(functions=(16,), values_only=True, own_timeout=True),
    "kostal": Maker(functions=(6,), values_only=True),
    "fronius": Maker(storage_modules=True),
}


def maker_named(manufacturer: str) -> Maker:
    """By the first word of model 1's manufacturer."""
    return _MAKERS.get(manufacturer.strip().partition(" ")[0].lower(), Maker())
