"""Find the units on one port or host, and the built-in profiles that fit them. It only reads."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from firmware_bridge.device import DeviceConfig, DeviceError, Values
from firmware_bridge.modbus.bus import make_driver, make_link
from firmware_bridge.modbus.link import Link, NoReply, Refused, Unit
from firmware_bridge.modbus.profile import MAIN, Profile, Table
from firmware_bridge.modbus.profile_file import built_in, built_in_names
from firmware_bridge.modbus.setup import SUNSPEC, Setup, set_up

_TIMEOUT_S = 0.5
_GAP_S = 0.1  # what the slowest device needs, as we do not know yet which this is
# Some devices ignore a bad address, so each family is asked for one that it has.
_KNOCKS: tuple[tuple[Table, int], ...] = (("input", 0), ("holding", 0), ("holding", 768), ("holding", 40000))


@dataclass(frozen=True)
class Fit:
    profile: str
    title: str
    values: Values


@dataclass(frozen=True)
class Found:
    unit: int
    fits: tuple[Fit, ...]  # the likeliest first; none if it answers but is unknown


def scan(
    config: DeviceConfig, units: Iterable[int], on_progress: Callable[[int], None] | None = None
) -> Iterator[Found]:
    """Only the link keys of `config` count; a serial line defaults to 9600 baud, 8N1.

    `on_progress` gets each unit id when it is done. Raises SetupError, or DeviceError if the link fails.
    """
    config = replace(config, unit=None, units={}, timeout_s=config.timeout_s or _TIMEOUT_S)
    setups = [set_up(replace(config, unit=unit), SUNSPEC) for unit in units]
    link = make_link(set_up(config, SUNSPEC).line)
    profiles = {name: built_in(name).on_units(()) for name in built_in_names()} | {"sunspec": SUNSPEC}
    try:
        for setup in setups:
            unit = Unit(link, setup.units[MAIN], setup.timeout_s, _GAP_S)
            if _answers(unit):
                fits = filter(None, (_fit(name, profile, setup, link) for name, profile in profiles.items()))
                yield Found(unit.id, tuple(sorted(fits, key=lambda fit: -len(fit.values))))
            if on_progress:
                on_progress(unit.id)
    finally:
        link.close()


def _answers(unit: Unit) -> bool:
    for table, address in _KNOCKS:
        try:
            unit.read(table, address, 2)
        except Refused as error:
            return not error.lacks_unit
        except NoReply:
            continue
        return True
    return False


def _fit(name: str, profile: Profile, setup: Setup, link: Link) -> Fit | None:
    code = None
    try:
        if identity := profile.identity:
            unit = Unit(link, setup.units[MAIN], setup.timeout_s, _GAP_S)
            (code,) = unit.read(profile.table, identity.address, 1)
            if code not in identity.one_of:
                return None
        setup = replace(setup, profile=profile, discovers=profile is SUNSPEC)
        values = make_driver(name, setup, link).read()
    except DeviceError:
        return None
    # Many devices answer any address with zeros, so a fit needs something that is not zero.
    if profile is SUNSPEC or (code and values):
        return Fit(name, profile.title, values)
    volts = values.get("voltage_v", 0)
    live = (
        10 <= volts <= 1000 if identity else 80 <= volts <= 300 and 40 <= values.get("frequency_hz", 0) <= 70
    )
    return Fit(name, profile.title, values) if live else None
