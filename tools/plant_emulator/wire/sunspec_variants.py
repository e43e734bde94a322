"""How makers' SunSpec devices differ. docs/reference/devices-sunspec.md names the sources."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Variant:
    """One family of devices. Offsets are those of model 123."""

    manufacturer: str
    models: tuple[int, ...]  # of any inverter
    battery_models: tuple[int, ...] = ()  # that a battery adds
    meter: int = 203
    functions: tuple[int, ...] = (6, 16)  # that write
    enabled: bool = False  # the limit is found switched on, at 100 %
    missing: tuple[int, ...] = ()  # marked as not implemented, and not writable
    unreadable: tuple[int, ...] = ()  # a request that touches one is refused
    in_flash: tuple[int, ...] = ()  # each write wears its memory
    end_length: bool = True  # a length follows the end mark


VARIANTS = {
    "": Variant("mgw", (103, 121, 123), (124, 802)),
    # Which points an SMA refuses differs by model. These stand for them.
    "sma": Variant(
        "SMA",
        (103, 121, 123),
        functions=(16,),
        enabled=True,
        unreadable=(2, 3, 6, 8, 11, 12, 13, 18, 20),
        in_flash=(7, 9, 19, 21, 22),
        end_length=False,
    ),
    # Model 802 is there with or without a battery.
    "kostal": Variant(
        "KOSTAL", (103, 113, 120, 123, 802), functions=(6,), enabled=True, missing=(6, 7, 8, *range(15, 23))
    ),
    "fronius-gen24": Variant("Fronius", (113, 120, 121, 123, 160, 124), meter=213),
    "ieee-1547": Variant("mgw", (701, 702, 704), (713,)),
}
