"""`mgw scan`."""

import json
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import asdict
from typing import NoReturn

from tqdm import tqdm

from firmware_bridge.device import DeviceConfig, DeviceError, SetupError
from firmware_bridge.modbus.profile_file import built_in, built_in_names
from firmware_bridge.modbus.scan import Found, scan
from gateway.cli.options import add_json, whole_number_in
from gateway.cli.output import print_json
from gateway.common.errors import InputError

_USUAL_UNITS = "1-10,71,100,126"
_BAUD = 9600
_LINK_KEYS = ("port", "host", "tcp_port", "baud", "parity", "echo")
_SHOWN = ("power_kw", "voltage_v", "frequency_hz", "soc_pct")


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw scan`."""
    place = parser.add_mutually_exclusive_group(required=True)
    place.add_argument("--port", metavar="PATH", help="a serial port")
    place.add_argument("--host", metavar="HOST", help="one host name or address")
    parser.add_argument("--tcp-port", metavar="N", type=whole_number_in(1, 65535), help="default: 502")
    parser.add_argument("--baud", metavar="N", type=whole_number_in(300, 4_000_000), help=f"default: {_BAUD}")
    parser.add_argument("--parity", type=str.lower, choices=("none", "even", "odd"), help="default: none")
    parser.add_argument("--echo", action="store_true", help="the adapter hands back each request")
    parser.add_argument(
        "--units",
        metavar="LIST",
        type=_units,
        default=_USUAL_UNITS,
        help=f"unit ids (default: {_USUAL_UNITS})",
    )
    add_json(parser)


def _units(text: str) -> list[int]:
    units: set[int] = set()
    for part in text.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,3})(?:-([0-9]{1,3}))?\s*", part)
        if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]) <= 247:
            raise ArgumentTypeError(f"{text!r} must be ids from 1 to 247, such as 1-5,10")
        units.update(range(int(found[1]), int(found[2] or found[1]) + 1))
    return sorted(units)


def run(arguments: Namespace) -> None:
    """Look for Modbus devices on one port or host."""
    if re.search(r"[/*,\s]", arguments.host or ""):
        raise InputError(f"--host: {arguments.host!r} is not one host. Name a single address.")
    keys = {key: getattr(arguments, key) for key in _LINK_KEYS}
    try:
        with tqdm(total=len(arguments.units), unit="unit", leave=False, disable=None) as bar:
            found = list(
                scan(DeviceConfig("scan", "sunspec", **keys), arguments.units, lambda _: _advance(bar))
            )
    except SetupError as error:
        raise InputError(f"{str(error).rstrip('.')}.") from None
    except DeviceError as error:
        raise OSError(f"{str(error).rstrip('.')}.") from None
    if arguments.json:
        print_json({"units": [asdict(unit) for unit in found]})
        return
    for unit in found:
        _print_unit(unit)
    if found:
        print(f"Its [[device]] also needs: {_link_keys(arguments)}")
    elif arguments.host:
        print("No unit answered. Try other --units; the device's own menu shows its id.")
    else:
        print("No unit answered. Check the wiring, and try other --units, --baud or --parity.")
        print(f"This was at {arguments.baud or _BAUD} baud. {_usual_rates()}")


def _link_keys(arguments: Namespace) -> str:
    """With the rate even where it is the scan's default, since a profile may have another."""
    keys = {key: getattr(arguments, key) for key in _LINK_KEYS}
    if arguments.port:
        keys |= {"baud": arguments.baud or _BAUD, "parity": arguments.parity or "none"}
    return ", ".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items() if value
    )


def _usual_rates() -> str:
    rates = {name: built_in(name).baud for name in built_in_names()}
    others = (f"{name} at {baud}" for name, baud in rates.items() if baud != _BAUD)
    return f"Most devices come set to {_BAUD}, but {', '.join(others)}."


def _advance(bar: "tqdm[NoReturn]") -> None:
    bar.update()


def _print_unit(unit: Found) -> None:
    if not unit.fits:
        print(f"unit = {unit.unit}: answers, but fits no built-in profile.")
    for rank, fit in enumerate(unit.fits):
        values = ", ".join(f"{name} {fit.values[name]:.4g}" for name in _SHOWN if name in fit.values)
        print(
            f'unit = {unit.unit}: profile = "{fit.profile}" ({fit.title}): {values}'
            + " (less likely)" * (rank > 0)
        )
