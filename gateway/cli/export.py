"""`mgw export`."""

import csv
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

from gateway.cli.options import add_start
from gateway.cli.output import counted, print_note, spreadsheet_text, writing
from gateway.errors import InputError
from gateway.series.times import parse_time
from gateway.site.clock import iso_time
from gateway.site.loader import load_site
from gateway.store.history import History, open_history
from gateway.store.records import is_counter


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="the site file")
    parser.add_argument("--site", metavar="NAME", help="the site to export; it must be the file's")
    parser.add_argument("--out", metavar="CSV", type=Path, help="default: standard output")
    add_start(parser, "the first record")
    parser.add_argument("--end", metavar="TIME", help="the first time to leave out (default: none)")
    parser.add_argument("--events", action="store_true", help="export events instead of samples")
    parser.add_argument("--rehearsal", action="store_true", help="export what a rehearsal recorded")


def run(arguments: Namespace) -> None:
    site = load_site(arguments.file)
    name, zone = site.site.name, site.site.timezone
    if arguments.site not in (None, name):
        raise InputError(
            f'--site: {arguments.file} is site "{name}", not "{arguments.site}". Leave --site out.'
        )
    since_s, until_s = _time("--start", arguments.start, zone), _time("--end", arguments.end, zone)
    if since_s is not None and until_s is not None and until_s <= since_s:
        raise InputError("--end: is not after --start. Give a later time.")
    folder = site.rehearsal_folder / "store" if arguments.rehearsal else site.store_folder
    history = open_history(folder)
    if arguments.out and arguments.out.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{arguments.out}: is inside the store. Write to another folder.")
    rows = (_event_rows if arguments.events else _sample_rows)(history, since_s, until_s, zone)
    count = 0
    with writing(arguments.out, (arguments.file,)) if arguments.out else nullcontext(sys.stdout) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(next(rows))
        for row in rows:
            writer.writerow(row)
            count += 1
    if arguments.out:
        print(f"Wrote {counted(count, 'event' if arguments.events else 'sample')} to {arguments.out}.")
    elif not count:
        print_note("nothing was recorded in that time.")
    if history.failure:
        raise OSError(
            f"{folder}: part of the store cannot be read ({history.failure}). The rest was exported."
        )


def _time(option: str, text: str | None, zone: str) -> int | None:
    try:
        return None if text is None else parse_time(text, zone)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def _sample_rows(
    history: History, since_s: int | None, until_s: int | None, zone: str
) -> Iterator[list[str]]:
    names = history.names()
    formats = [(name, ".15g" if is_counter(name) else ".7g") for name in names]  # the digits that are stored
    yield ["time", *map(_text, names), "clock_trusted"]
    for sample in history.samples(since_s, until_s):
        values = sample.values
        cells = (format(values[name] + 0.0, digits) if name in values else "" for name, digits in formats)
        yield [iso_time(sample.time_s, zone), *cells, str(int(sample.trusted))]


def _event_rows(history: History, since_s: int | None, until_s: int | None, zone: str) -> Iterator[list[str]]:
    yield ["time", "kind", "subject", "text", "clock_trusted"]
    for event in history.events_between(since_s, until_s):
        words = map(_text, (event.kind, event.subject, event.text))
        yield [iso_time(event.time_s, zone), *words, str(int(event.trusted))]


def _text(text: str) -> str:
    # The csv module does not quote a bare carriage return, and spreadsheets look past leading blanks.
    text = text.encode(errors="backslashreplace").decode().replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if text[:1].isspace() else spreadsheet_text(text)
