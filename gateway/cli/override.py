"""`mgw override`."""

from argparse import ArgumentParser, Namespace

from gateway.cli.live_site import add_live_site, ask_gateway
from gateway.cli.options import number_in
from gateway.site.web import LONGEST_OVERRIDE_MIN


def add_arguments(parser: ArgumentParser) -> None:
    add_live_site(parser)
    parser.add_argument("asset", metavar="ASSET", help="a genset, a load, a hydrogen plant, or grid")
    parser.add_argument(
        "action",
        type=str.lower,
        choices=("start", "stop", "shed", "island", "fill", "auto"),
        help="start or stop a genset or fuel cell, shed a load, leave the grid, run an electrolyser, "
        "or end the override",
    )
    parser.add_argument(
        "--for-min", metavar="N", type=number_in(0.1, LONGEST_OVERRIDE_MIN), default=60.0, help="default: 60"
    )


def run(arguments: Namespace) -> None:
    action = None if arguments.action == "auto" else arguments.action
    request = {"do": "override", "asset": arguments.asset, "action": action, "minutes": arguments.for_min}
    print(ask_gateway(arguments, request)["text"])
