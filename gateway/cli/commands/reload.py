"""`mgw reload`."""

from argparse import ArgumentParser, Namespace

from gateway.cli.live_site import add_live_site, ask_gateway


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw reload`."""
    add_live_site(parser)


def run(arguments: Namespace) -> None:
    """Make the running gateway read its site file again."""
    print(ask_gateway(arguments, {"do": "reload"})["text"])
