"""`mgw release`."""

from argparse import ArgumentParser, Namespace
from functools import partial

from gateway.cli.live_site import add_live_site, live_site
from gateway.commissioning.survey import gateway_readings
from gateway.common.errors import InputError
from gateway.daemon.release import release_devices


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw release`."""
    add_live_site(parser)


def run(arguments: Namespace) -> None:
    """Hand the devices back after a crash."""
    site = live_site(arguments)
    if gateway_readings(site):
        raise InputError("The gateway is running. Stop it instead: it then hands the devices back itself.")
    released, failures = release_devices(site, partial(print, flush=True))
    for line in released:
        print(line)
    if failures:
        raise OSError(" ".join(failures))
    if not released:
        print("No device holds a command from the gateway.")
