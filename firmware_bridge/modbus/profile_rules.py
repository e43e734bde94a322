"""What a profile must keep to beyond the types of its keys."""

import re
from collections.abc import Iterator
from typing import get_args

from firmware_bridge.device import SET_POINTS, LeverName, SetupError
from firmware_bridge.modbus.numbers import WORDS
from firmware_bridge.modbus.profile import MAIN, Block, Control, Formula, Point, Profile

_PAST_THE_END = "it reaches past address 65535. Give the 0-based address that goes on the wire"


def check_profile(profile: Profile) -> None:
    for problem in _problems(profile):
        raise SetupError(problem)


def _problems(profile: Profile) -> Iterator[str]:
    if not profile.reported:
        yield "there is nothing to read. Add [values], with a line such as power_kw = { address = 0 }"
    for name, value in profile.values.items():
        yield from (f"values.{name}: {problem}" for problem in _value_problems(profile, name, value))
    for name, control in profile.levers.items():
        yield from (f"levers.{name}: {problem}" for problem in _lever_problems(profile, name, control))
    for block in profile.blocks:
        if not 0 <= block.last - block.first < profile.max_read:
            yield f"blocks: {block.first} to {block.last} is not 1 to {profile.max_read} registers. Change it"
    places: dict[str, Point | Formula | Control | Block] = {
        f"values.{n}": v for n, v in profile.values.items()
    }
    places |= {f"levers.{name}": control for name, control in profile.levers.items()}
    places |= {f"blocks ({block.first} to {block.last})": block for block in profile.blocks}
    for where, place in places.items():
        if not isinstance(place, Formula) and place.unit not in (MAIN, *profile.further_units):
            yield (
                f'{where}: unit = "{place.unit}" is not in further_units. It names a Modbus unit; '
                "for a unit of measure, use scale"
            )


def _value_problems(profile: Profile, name: str, value: Point | Formula) -> Iterator[str]:
    if not re.fullmatch(r"[a-z_][a-z0-9_]*", name):
        yield "that is no name. Use small letters, digits and _, as in power_kw"
    if name in get_args(LeverName):
        yield "that is a lever's name. Declare it under [levers], or rename it"
    if value.scale == 0:
        yield "scale is 0. Give what one count is worth"
    if isinstance(value, Formula):
        if value.combine == "below" and len(value.of) != 2:
            yield 'combine = "below" compares two values. Name two'
        return
    used = [profile.word_addresses(value, address) for address in value.addresses]
    if max(map(max, used)) > 0xFFFF:
        yield _PAST_THE_END
    if value.high_address is not None:
        if WORDS[value.type] != 2 or len(used) > 1:
            yield "high_address needs a 32-bit type and one address. Change them, or remove it"
        if not 0 < max(used[0]) - min(used[0]) < profile.max_read:
            yield "high_address must be another register that fits in one request with address. Check both"
    if (value.table or profile.table) in ("coil", "discrete") and value.type != "u16":
        yield "a bit has no type. Remove type"
    if (value.mask is not None or value.nibbles) and value.type != "u16":
        yield "mask and nibbles test a plain register. Remove type"
    if value.nibbles and not value.one_of:
        yield "nibbles needs one_of. Add it"
    if (value.scale_if or value.overflow) and (value.is_flag or value.offset or 0 in value.scale_if.values()):
        yield "scale_if and overflow are for a number with no offset, and no scale is 0. Check them"
    if value.fixed and value.inputs:
        yield "a fixed value cannot depend on others. Remove fixed"
    if value.one_of and value.above is not None:
        yield "one_of and above are two tests. Keep one"
    if value.range and value.range[0] >= value.range[1]:
        yield "range is empty. Write range = [lowest, highest]"
    if isinstance(value.emulated, str) and value.emulated not in profile.values:
        yield f"there is no value {value.emulated}. Check emulated"


def _lever_problems(profile: Profile, name: str, control: Control) -> Iterator[str]:
    for part in control.inputs:
        if part not in profile.values:
            yield f"there is no value {part}. Add it under [values]"
    if control.address + control.size > 0x10000:
        yield _PAST_THE_END
    if control.scale == 0 or (control.scale < 0 and name not in SET_POINTS):
        yield "scale must be above 0. Give what one count is worth"
    if control.on == control.off or len(control.on) != len(control.off):
        yield "on and off must differ, and be equally long. Check both"
    if control.release and len(control.release) != control.size:
        yield f"release must list {control.size} register(s). Check it"
    if not control.read_back and (name != "on" or control.stored):
        yield "read_back = false is only for an on lever that is not stored. Remove it"
    if control.shared and (control.stored or not control.read_back):
        yield "a shared switch must read back, and cannot be stored. Remove shared"
    if (control.lowest or control.may_rise) and name in SET_POINTS:
        yield "lowest and may_rise are for a limit. Remove them"
    if control.table == "coil" and (
        name != "on" or {*control.on, *control.off, *(control.release or ())} - {0, 1}
    ):
        yield "a coil is 0 or 1, and serves only the on lever. Use a holding register"
    if control.size > 1 and (control.table == "coil" or profile.write_function == 6):
        yield "several registers need one request. Use holding registers and write_function = 16"
