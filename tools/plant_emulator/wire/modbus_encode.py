"""From values to a profile's registers: the reverse of what a driver does."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping

from firmware_bridge.device import Values
from firmware_bridge.modbus.decode import Cells
from firmware_bridge.modbus.numbers import marker, pack, reading_range
from firmware_bridge.modbus.profile import MAIN, Formula, Point, Profile

_Wanted = dict[str, float | None]
_USUAL_THRESHOLD = 10.0  # such as a low-charge setting, in per cent


def encode(profile: Profile, values: Values) -> Cells:
    """Without any values, every register gives its marker for none."""
    wanted = _wanted(profile, values)
    points = {name: point for name, point in profile.values.items() if isinstance(point, Point)}
    cells: Cells = {}

    def put(point: Point, address: int, words: list[int]) -> None:
        for at, word in zip(profile.word_addresses(point, address), words, strict=True):
            cells[point.unit, point.table or profile.table, at] = word

    def put_number(point: Point, value: float) -> None:
        low, high = reading_range(point.type, profile.no_value)
        left = min(max((value - point.offset) / point.scale, -1e30), 1e30)
        for index, address in enumerate(point.addresses):
            share = left / (len(point.addresses) - index)
            share = share if point.type == "f32" else round(share)
            put(point, address, pack(min(max(share, low), high), point.type))
            left -= share

    # Values may share registers, so the better founded are put last.
    for point in points.values():
        for address in point.addresses:
            zero = profile.no_value == "zero" and point.missing
            put(
                point,
                address,
                pack(point.missing[0], point.type) if zero else marker(point.type, profile.no_value),
            )
    if identity := profile.identity:
        cells[MAIN, profile.table, identity.address] = identity.one_of[0]
    states: dict[tuple[str, str | None, int], list[tuple[Point, bool]]] = defaultdict(list)
    for name, point in points.items():
        value = wanted[name]
        if point.one_of and values and (value is not None or isinstance(point.emulated, float)):
            states[point.unit, point.table, point.addresses[0]].append((point, bool(value)))
        elif value is None and values and isinstance(point.emulated, float) and not point.is_flag:
            put_number(point, point.emulated)
        elif value is not None and point.mask is not None:
            word = cells[point.unit, point.table or profile.table, point.addresses[0]]
            word = 0 if [word] == marker("u16", profile.no_value) else word
            put(point, point.addresses[0], [word | point.mask if value else word & ~point.mask])
        elif value is not None and point.above is not None:
            raised = point.emulated if isinstance(point.emulated, float) else point.above + abs(point.scale)
            put_number(point, raised if value else min(point.above, 0))
    for tests in states.values():
        point, raw = tests[0][0], _state(profile, tests)
        for address in point.addresses:
            put(point, address, pack(raw, point.type))
    for name, point in points.items():
        if (value := wanted[name]) is not None and not point.is_flag:
            put_number(point, value)
    return cells


def _state(profile: Profile, tests: list[tuple[Point, bool]]) -> int:
    """A number that makes each flag on one register come out as wanted."""
    candidates = [raw for point, raised in tests if raised for raw in point.one_of]
    candidates += [int(point.emulated) for point, _ in tests if isinstance(point.emulated, float)]
    if profile.identity and tests[0][0].address == profile.identity.address:
        candidates += profile.identity.one_of
    candidates += range(16)
    fitting = (
        raw for raw in candidates if all((raw in p.one_of) == up and raw not in p.missing for p, up in tests)
    )
    return next(fitting, candidates[0])


def _wanted(profile: Profile, values: Values) -> _Wanted:
    """Each formula's value, handed down to the values that it is made of."""
    wanted: _Wanted = {}
    for name in profile.values:
        total = re.sub(r"^(power|current)_l[123]_", r"\1_", name)
        value = values.get(name, values[total] / 3 if total in values else math.nan)
        if math.isfinite(value):
            wanted[name] = value
    for name, source in reversed(profile.values.items()):
        if name not in wanted:
            needy = [wanted[other] for other, value in profile.values.items() if value.needs == name]
            follows = source.emulated if isinstance(source, Point) else None
            if isinstance(follows, str):
                wanted[name] = wanted.get(follows)
            else:
                is_flag = source.is_flag if isinstance(source, Point) else source.combine == "any"
                wanted[name] = 1.0 if is_flag and needy and None not in needy else None
        if isinstance(source, Formula) and (value_now := wanted[name]) is not None:
            free = [
                part
                for part in source.of
                if part not in wanted and not isinstance(getattr(profile.values[part], "emulated", None), str)
            ]
            wanted |= _parts(source, value_now, free, wanted)
    return wanted


def _parts(formula: Formula, value: float, free: list[str], wanted: _Wanted) -> Mapping[str, float]:
    known = [part for name in formula.of if (part := wanted.get(name)) is not None]
    if not free:
        return {}
    if formula.combine == "any":
        return dict.fromkeys(free, 0.0) | {free[0]: value}
    if formula.combine == "below":
        if not known:
            return {formula.of[0]: 1 - value, formula.of[1]: value}
        if free == [formula.of[0]]:
            return {free[0]: known[0] + (-1 if value else 1)}
        return {free[0]: known[0] + 1 if value else min(known[0] - 1, _USUAL_THRESHOLD)}
    value /= formula.scale
    if formula.combine == "first":
        return dict.fromkeys(free, value)
    if formula.combine == "sum":
        return dict.fromkeys(free, (value - sum(known)) / len(free))
    return {free[0]: value / math.prod(known)} if len(free) == 1 and all(known) else {}
