"""`mgw override`."""

import unicodedata
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable

from gateway.cli.live_site import add_live_site, ask_gateway, received_status
from gateway.cli.options import number_in
from gateway.site.model import TANK_KINDS
from gateway.site.web import LONGEST_OVERRIDE_MIN


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw override`."""
    add_live_site(parser)
    tanks = ", ".join(f"a {kind} plant" for kind in TANK_KINDS)
    parser.add_argument("asset", metavar="ASSET", help=f"a genset, a load, {tanks}, or grid")
    parser.add_argument(
        "action",
        type=str.lower,
        choices=("start", "stop", "shed", "island", "fill", "auto"),
        help="start or stop a genset or the power from a tank, shed a load, leave the grid, fill a tank, "
        "or end the override",
    )
    parser.add_argument(
        "--for-min", metavar="N", type=number_in(0.1, LONGEST_OVERRIDE_MIN), default=60.0, help="default: 60"
    )


def run(arguments: Namespace) -> None:
    """Start, stop or shed an asset, or leave the grid, for a set time."""
    asset = _meant(arguments.asset, received_status(ask_gateway(arguments, {"do": "status"})).assets)
    action = None if arguments.action == "auto" else arguments.action
    request = {"do": "override", "asset": asset, "action": action, "minutes": arguments.for_min}
    print(ask_gateway(arguments, request)["text"])


def _meant(typed: str, names: Iterable[str]) -> str:
    """The laptop at the plant may not have the accents. A name that fits two assets is not guessed."""
    fitting = [name for name in names if _plain(name) == _plain(typed)]
    return fitting[0] if len(fitting) == 1 else typed


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).casefold().strip()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
