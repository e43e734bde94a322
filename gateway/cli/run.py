"""`mgw run`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from msgspec.structs import replace

from gateway.cli.live_site import add_live_site
from gateway.errors import InputError
from gateway.runtime.daemon import Daemon
from gateway.runtime.rehearsal import Rehearsal
from gateway.site.clock import iso_time
from gateway.site.loader import load_site
from gateway.site.model import Site
from gateway.store.records import Event


def add_arguments(parser: ArgumentParser) -> None:
    add_live_site(parser)
    parser.add_argument(
        "--mode",
        type=str.lower,
        choices=("observe", "control"),
        help="instead of the site file's; control only with --rehearse",
    )


def run(arguments: Namespace) -> None:
    path: Path = arguments.site
    if arguments.mode == "control" and not arguments.rehearse:
        raise InputError(
            f'--mode control is for rehearsals. To command the plant, set mode = "control" in {path}.'
        )
    first = load_site(path)
    rehearsal = Rehearsal(first, wait=True) if arguments.rehearse else None

    def load() -> Site:
        site = load_site(path)
        site = replace(site, site=replace(site.site, mode=arguments.mode or site.site.mode))
        return rehearsal.redirected(site) if rehearsal else site

    def log(event: Event) -> None:
        print(f"{iso_time(event.time_s, first.site.timezone)}  {event.kind:<8} {event.text}", flush=True)

    Daemon(load, log, rehearsal).run()
