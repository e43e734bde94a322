"""`mgw synth`."""

import csv
import math
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gateway.cli.inputs import start_time
from gateway.cli.options import add_date_order, add_force, add_site, add_start, number_in, whole_number_in
from gateway.cli.output import refuse_existing, writing
from gateway.series.wording import counted
from gateway.site.clock import iso_time
from gateway.site.loader import load_site
from gateway.store.cells import text_cell
from plant_emulator.village import synthetic_village

_DEFAULT_START = "2026-01-01"


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw synth`."""
    add_site(parser)
    parser.add_argument("--out", metavar="CSV", type=Path, required=True, help="the series file to write")
    add_start(parser, _DEFAULT_START)
    add_date_order(parser)
    parser.add_argument("--days", metavar="N", type=whole_number_in(1, 3660), default=30, help="default: 30")
    parser.add_argument("--seed", metavar="N", type=whole_number_in(0, 10**9), default=1, help="default: 1")
    parser.add_argument(
        "--mean-load-kw",
        metavar="KW",
        type=number_in(0.001, 1e7),
        help="of all loads together (default: a little more than the sun and wind give)",
    )
    add_force(parser)


def run(arguments: Namespace) -> None:
    """Write the series of a synthetic village, for a site with no measurements."""
    site = load_site(arguments.site)
    start_s = start_time(arguments.start or _DEFAULT_START, site, arguments.date_order) or 0
    series = synthetic_village(
        site, start_s - start_s % 60, arguments.days, arguments.seed, arguments.mean_load_kw
    )
    # Four decimals, and more for a bench whose load is a few watts.
    decimals = [max(4, 3 - math.floor(math.log10(values.max() or 1))) for values in series.columns.values()]
    with writing(arguments.out, (arguments.site,)) as file:
        refuse_existing(arguments.out, force=arguments.force)  # second, since --force cannot replace an input
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *map(text_cell, series.columns)])
        for row, values in enumerate(zip(*series.columns.values(), strict=True)):
            time = iso_time(series.start_s + row * series.step_s, site.site.timezone)
            writer.writerow([time, *(f"{value:.{n}f}" for value, n in zip(values, decimals, strict=True))])
    print(f"Wrote {counted(arguments.days, 'day')} of a synthetic village to {arguments.out}.")
