"""`mgw export`."""

import csv
import difflib
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Protocol

from gateway.cli.live_site import add_store, placed_site
from gateway.cli.options import add_start
from gateway.cli.output import counted, print_note, writing
from gateway.errors import InputError
from gateway.series.times import parse_time
from gateway.site.clock import iso_time
from gateway.site.fleet import is_fleet_file, load_fleet
from gateway.site.model import rehearsal_store
from gateway.store.cells import text_cell
from gateway.store.history import open_history
from gateway.store.records import Event, Sample, is_counter

_MOST_LISTED = 10


class Recorded(Protocol):
    """A site's history, in its own store or at the coordinator."""

    def names(self) -> list[str]: ...

    def samples(self, since_s: int | None, until_s: int | None) -> Iterator[Sample]: ...

    def events_between(self, since_s: int | None, until_s: int | None) -> Iterator[Event]: ...


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a site's file, or a coordinator's")
    parser.add_argument("--site", metavar="NAME", help="the site to export, if a coordinator has several")
    parser.add_argument("--out", metavar="CSV", type=Path, help="default: standard output")
    add_start(parser, "the first record")
    parser.add_argument("--end", metavar="TIME", help="the first time to leave out (default: none)")
    parser.add_argument("--events", action="store_true", help="export events instead of samples")
    parser.add_argument("--rehearse", action="store_true", help="export what a rehearsal recorded")
    add_store(parser)


def run(arguments: Namespace) -> None:
    (_export_fleet if is_fleet_file(arguments.file) else _export_site)(arguments)


def _export_site(arguments: Namespace) -> None:
    site = placed_site(arguments.file, arguments)
    name, zone = site.site.name, site.site.timezone
    if arguments.site not in (None, name):
        raise InputError(
            f'--site: {arguments.file} is site "{name}", not "{arguments.site}". Leave --site out.'
        )
    span = _span(arguments, zone)
    folder = rehearsal_store(site.store_folder) if arguments.rehearse else site.store_folder
    history = open_history(folder)
    if arguments.out and arguments.out.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{arguments.out}: is inside the store. Write to another folder.")
    _write(arguments, history, span, zone, (arguments.file,))
    if history.failure:
        raise OSError(
            f"{folder}: part of the store cannot be read ({history.failure}). The rest was exported."
        )


def _export_fleet(arguments: Namespace) -> None:
    from gateway.coordinator.database import open_database
    from gateway.coordinator.site_history import SiteHistory

    fleet = load_fleet(arguments.file)
    if arguments.rehearse:
        raise InputError(f"--rehearsal: {arguments.file} is a coordinator's file. Leave it out.")
    with closing(open_database(fleet, create=False)) as database:
        history = SiteHistory(database, _chosen(arguments.site, [name for name, _ in database.sites()]))
        place = fleet.coordinator.database
        files = [] if "://" in place else [fleet.folder / f"{place}{end}" for end in ("", "-wal", "-shm")]
        zone = history.timezone
        _write(arguments, history, _span(arguments, zone), zone, (arguments.file, *files))


def _chosen(name: str | None, recorded: list[str]) -> str:
    if not recorded:
        raise InputError("No site has reported to this coordinator yet. Check [sync] at both ends.")
    if name is None and len(recorded) == 1:
        return recorded[0]
    if name is not None and name in recorded:
        return name
    nearest = difflib.get_close_matches(name, recorded, n=_MOST_LISTED, cutoff=0) if name else recorded
    listed = ", ".join(f'"{each}"' for each in nearest[:_MOST_LISTED])
    problem = "is needed" if name is None else f'"{name}" has not reported'
    raise InputError(
        f"--site: {problem}. Give one of the {counted(len(recorded), 'site')}, such as {listed}."
    )


def _span(arguments: Namespace, zone: str) -> tuple[int | None, int | None]:
    since_s, until_s = _time("--start", arguments.start, zone), _time("--end", arguments.end, zone)
    if since_s is not None and until_s is not None and until_s <= since_s:
        raise InputError("--end: is not after --start. Give a later time.")
    return since_s, until_s


def _write(
    arguments: Namespace,
    history: Recorded,
    span: tuple[int | None, int | None],
    zone: str,
    inputs: tuple[Path, ...],
) -> None:
    rows = (_event_rows if arguments.events else _sample_rows)(history, *span, zone)
    count = 0
    with writing(arguments.out, inputs) if arguments.out else nullcontext(sys.stdout) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(next(rows))
        for row in rows:
            writer.writerow(row)
            count += 1
    if arguments.out:
        print(f"Wrote {counted(count, 'event' if arguments.events else 'sample')} to {arguments.out}.")
    elif not count:
        print_note("nothing was recorded in that time.")


def _time(option: str, text: str | None, zone: str) -> int | None:
    try:
        return None if text is None else parse_time(text, zone)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def _sample_rows(
    history: Recorded, since_s: int | None, until_s: int | None, zone: str
) -> Iterator[list[str]]:
    names = history.names()
    formats = [(name, ".15g" if is_counter(name) else ".7g") for name in names]  # the digits that are stored
    yield ["time", *map(text_cell, names), "clock_trusted"]
    for sample in history.samples(since_s, until_s):
        values = sample.values
        cells = (format(values[name] + 0.0, digits) if name in values else "" for name, digits in formats)
        yield [iso_time(sample.time_s, zone), *cells, str(int(sample.trusted))]


def _event_rows(
    history: Recorded, since_s: int | None, until_s: int | None, zone: str
) -> Iterator[list[str]]:
    yield ["time", "kind", "subject", "text", "clock_trusted"]
    for event in history.events_between(since_s, until_s):
        words = map(text_cell, (event.kind, event.subject, event.text))
        yield [iso_time(event.time_s, zone), *words, str(int(event.trusted))]
