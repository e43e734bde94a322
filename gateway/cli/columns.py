"""Chosen columns of `--series`, for a command that needs other ones than a plan does."""

from argparse import Namespace
from collections.abc import Sequence

from gateway.cli.options import DECIMAL_MARKS
from gateway.cli.output import print_note
from gateway.series.headers import Needed
from gateway.series.reader import read_series
from gateway.series.series import Series
from gateway.site.model import Site


def read_columns(site: Site, arguments: Namespace, needed: Needed, optional: Sequence[str]) -> Series:
    """Read the series file with these columns, and print its repairs. Raises InputError."""
    series = read_series(
        arguments.series,
        site.site.timezone,
        needed,
        date_order=arguments.date_order,
        decimal=DECIMAL_MARKS.get(arguments.decimal),
        optional=optional,
    )
    print_repairs(series)
    return series


def print_repairs(series: Series) -> None:
    """Print a note for each repair that reading the series made."""
    for repair in series.repairs:
        print_note(f"{series.source}: {repair}")
