"""`mgw read`."""

from argparse import ArgumentParser, Namespace

from gateway.cli.live_site import add_live_site, live_site
from gateway.cli.options import add_json
from gateway.cli.output import print_json
from gateway.cli.status import print_devices
from gateway.runtime.survey import surveying


def add_arguments(parser: ArgumentParser) -> None:
    add_live_site(parser)
    add_json(parser)


def run(arguments: Namespace) -> None:
    site = live_site(arguments)
    with surveying(site) as survey:
        devices = survey()
    if arguments.json:
        print_json({"site": site.site.name, "devices": devices})
    else:
        print_devices(devices, with_values=True)
    # With some values to show, the command has done its job, and `ok` tells which.
    if not any(device["ok"] for device in devices.values()):
        raise OSError("No device answered.")
