"""`mgw export`."""

import csv
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

from gateway.cli.output import print_note, writing
from gateway.cli.recorded import Record, Recorded, add_record, opened_record
from gateway.series.wording import counted
from gateway.site.clock import iso_time
from gateway.store.cells import text_cell
from gateway.store.records import is_counter


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw export`."""
    add_record(parser, "the first record", "the last")
    parser.add_argument("--out", metavar="CSV", type=Path, help="default: standard output")
    parser.add_argument("--events", action="store_true", help="export events instead of samples")


def run(arguments: Namespace) -> None:
    """Write the stored samples as CSV."""
    with opened_record(arguments) as found:
        _write(arguments, found)


def _write(arguments: Namespace, found: Record) -> None:
    rows = (_event_rows if arguments.events else _sample_rows)(
        found.history, found.since_s, found.until_s, found.zone
    )
    count = 0
    with writing(arguments.out, found.inputs) if arguments.out else nullcontext(sys.stdout) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(next(rows))
        for row in rows:
            writer.writerow(row)
            count += 1
    if arguments.out:
        print(f"Wrote {counted(count, 'event' if arguments.events else 'sample')} to {arguments.out}.")
    elif not count:
        print_note("nothing was recorded in that time.")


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
