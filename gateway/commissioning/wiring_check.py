"""Validates an installer's wiring.json against what its node needs and what its board can do."""

import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from firmware_bridge.suggestions import nearest
from gateway.common.errors import InputError
from gateway.common.textfile import read_text
from gateway.secondary.restoration.node_wiring import BOARDS, Pins
from gateway.site.decoding import shown

_OPTIONAL = {"reactive_kvar": {"pin": 0, "at_4_ma": 0.0, "at_20_ma": 0.0}}
_LEAST_V, _MOST_V = 0.5, 3.3  # across a converter's input
_LARGEST = 1e6
_SPAN_WITHIN = 10  # times the usual one, either way


def checked_wiring(path: Path, usual: dict[str, Any]) -> dict[str, Any]:
    """Return the validated wiring, or raise InputError. `usual` is the default wiring for this node."""
    try:
        wiring = json.loads(read_text(path, 1), object_pairs_hook=_once_each)
        board, role = wiring["board"], wiring["role"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: is not a node's wiring ({error}). Mend it, or remove it.") from None
    if (board, role) != (usual["board"], usual["role"]):
        raise InputError(f"{path}: is for a {role} node on an {board}. Name another folder.")
    if role == "battery":
        usual = usual | {"inputs": _OPTIONAL | usual["inputs"]}
    for faults in (_structure_faults(wiring, usual, ""), _bad_numbers(wiring, usual), _bad_pins(wiring)):
        if fault := next(faults, None):
            raise InputError(f"{path}: {fault}.")
    return wiring


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"{shown(key)} is given twice")
        found[key] = value
    return found


def _structure_faults(given: Any, usual: Any, where: str) -> Iterator[str]:
    if isinstance(usual, dict) and isinstance(given, dict):
        inside = f"{where}." if where else ""
        lacking = [key for key in usual if key not in given]
        for key in (key for key in given if key not in usual):
            meant = nearest(key, lacking)
            fix = f"Write {shown(meant)}" if meant else "Remove it"
            yield f"this node has no {shown(inside + key)}. {fix}"
        for key, value in usual.items():
            if key in given:
                yield from _structure_faults(given[key], value, inside + key)
            elif key not in _OPTIONAL:
                yield f'{inside}{key} is missing. Wire it, and add it as in "{key}": {json.dumps(value)}'
    elif isinstance(usual, dict):
        yield f"{where} must be in braces, as in {json.dumps(usual)}"
    elif not isinstance(usual, str):
        kinds, kind = ((int,), "a whole number") if isinstance(usual, int) else ((int, float), "a number")
        if type(given) not in kinds or not abs(given) <= _LARGEST:
            yield f"{where} is {shown(given)}. Write {kind} under a million, without quotes"


def _bad_numbers(wiring: dict[str, Any], usual: dict[str, Any]) -> Iterator[str]:
    if wiring["format"] != usual["format"]:
        yield f"format {wiring['format']} is not one that this mgw reads. Remove the file, or upgrade mgw"
    if not _LEAST_V <= wiring["volts_at_20_ma"] <= _MOST_V:
        yield f"volts_at_20_ma is 0.02 times the ohms at each input, and must be from {_LEAST_V} to {_MOST_V}"
    for name, at in wiring["inputs"].items():
        if at["at_4_ma"] == at["at_20_ma"]:
            yield f"inputs.{name} has at_4_ma equal to at_20_ma. Copy both from the transducer"
    for name, at in wiring["biases"].items():
        span = usual["biases"][name]["span"]
        low, high = span / _SPAN_WITHIN, span * _SPAN_WITHIN
        if not low <= at["span"] <= high:
            yield f"biases.{name}.span is how far a full output moves the machine. Write {low:g} to {high:g}"


def _bad_pins(wiring: dict[str, Any]) -> Iterator[str]:
    board = wiring["board"]
    pins = BOARDS[board]
    if wiring["serial"]["uart"] not in pins.uarts:
        yield f"serial.uart must be {' or '.join(map(str, pins.uarts))} on an {board}"
    jobs: dict[int, str] = {}
    channels: dict[int, str] = {}
    for where, pin, able in _pin_jobs(wiring, pins):
        if pin not in able:
            yield f"{where} cannot be pin {pin} on an {board}. Use one of: {', '.join(map(str, able))}"
        if jobs.setdefault(pin, where) != where:
            yield f"pin {pin} is both {jobs[pin]} and {where}. Move one"
        channel = pin % pins.pwm_repeats
        if where.startswith("biases") and channels.setdefault(channel, where) != where:
            yield f"{channels[channel]} and {where} share one PWM channel on an {board}. Move one"


def _pin_jobs(wiring: dict[str, Any], pins: Pins) -> Iterator[tuple[str, int, Collection[int]]]:
    serial = wiring["serial"]
    tx_pins, rx_pins = pins.uarts[serial["uart"]]
    yield "serial.tx_pin", serial["tx_pin"], tx_pins
    yield "serial.rx_pin", serial["rx_pin"], rx_pins
    yield "serial.enable_pin", serial["enable_pin"], pins.digital
    yield "service_pin", wiring["service_pin"], pins.digital
    for name, at in wiring["inputs"].items():
        yield f"inputs.{name}.pin", at["pin"], pins.converters
    for kind in ("waves", "contacts", "relays"):
        for name, pin in wiring[kind].items():
            yield f"{kind}.{name}", pin, pins.digital
    for name, at in wiring["biases"].items():
        for key in ("raise_pin", "lower_pin"):
            yield f"biases.{name}.{key}", at[key], pins.digital
