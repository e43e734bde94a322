"""`mgw read`."""

from argparse import ArgumentParser, Namespace

from gateway.cli.commands.status import print_devices
from gateway.cli.live_site import add_live_site, live_site
from gateway.cli.options import add_json
from gateway.cli.output import print_json, print_note
from gateway.commissioning.survey import gateway_readings, surveying
from gateway.site.model import Site
from gateway.status import as_document


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw read`."""
    add_live_site(parser)
    add_json(parser)


def run(arguments: Namespace) -> None:
    """Read each device once."""
    site = live_site(arguments)
    note_whose_readings(site)
    with surveying(site) as survey:
        devices = survey()
    if arguments.json:
        print_json({"site": site.site.name, "devices": as_document(devices)})
    else:
        print_devices(devices, with_values=True)
    # With some values to show, the command has done its job, and `ok` tells which.
    if not any(device.ok for device in devices.values()):
        raise OSError("No device answered.")


def note_whose_readings(site: Site) -> None:
    """Print a note if the readings come from a running gateway, and not from the devices."""
    if gateway_readings(site):
        print_note("the readings are the running gateway's. A change to the file shows after `mgw reload`.")
