"""`mgw reload`."""

from argparse import ArgumentParser, Namespace

from gateway.cli.live_site import add_live_site, ask_gateway


def add_arguments(parser: ArgumentParser) -> None:
    add_live_site(parser)


def run(arguments: Namespace) -> None:
    print(ask_gateway(arguments, {"do": "reload"})["text"])
