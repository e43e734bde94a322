"""`mgw ack`."""

from argparse import ArgumentParser, Namespace

from gateway.cli.live_site import add_live_site, ask_gateway
from gateway.series.wording import counted


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw ack`."""
    add_live_site(parser)
    parser.add_argument(
        "key",
        metavar="ALARM",
        nargs="?",
        help="its key, from `mgw status` (default: all but those that free a genset or accept the clock)",
    )


def run(arguments: Namespace) -> None:
    """Acknowledge alarms."""
    keys = ask_gateway(arguments, {"do": "ack", "key": arguments.key})["acknowledged"]
    print(f"Acknowledged {counted(len(keys), 'alarm')}" + (f": {', '.join(keys)}." if keys else "."))
