"""The site that a command for real devices works on: the plant itself, or its rehearsal."""

from argparse import ArgumentParser, Namespace
from contextlib import suppress

from gateway.cli.options import add_site
from gateway.errors import InputError
from gateway.runtime.requests import Message, ask
from gateway.site.loader import guessed_store_folder, load_site
from gateway.site.model import Site, rehearsal_store


def add_live_site(parser: ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--rehearse", action="store_true", help="work on what `mgw emulate` serves, not on the plant"
    )


def live_site(arguments: Namespace) -> Site:
    site = load_site(arguments.site)
    if not site.device:
        raise InputError(f"{arguments.site}: has no [[device]] to read. Add one; `mgw init` shows how.")
    if not arguments.rehearse:
        return site
    from gateway.runtime.rehearsal import Rehearsal  # loads numpy

    return Rehearsal(site, wait=True).redirected(site)


def ask_gateway(arguments: Namespace, request: Message) -> Message:
    """A gateway runs on after its file has been spoilt, so it must stay within reach then too."""
    try:
        site = load_site(arguments.site)
    except InputError:
        with suppress(OSError):
            folder = guessed_store_folder(arguments.site)
            return ask(rehearsal_store(folder) if arguments.rehearse else folder, request)
        raise
    return ask(rehearsal_store(site.store_folder) if arguments.rehearse else site.store_folder, request)
