"""`mgw release`."""

from argparse import ArgumentParser, Namespace

from gateway.cli.live_site import add_live_site, live_site
from gateway.runtime.release import release_devices


def add_arguments(parser: ArgumentParser) -> None:
    add_live_site(parser)


def run(arguments: Namespace) -> None:
    released, failures = release_devices(live_site(arguments))
    for line in released:
        print(line)
    if failures:
        raise OSError(" ".join(failures))
    if not released:
        print("No device holds a command from the gateway.")
