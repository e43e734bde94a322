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
    for repair in series.repairs:
        print_note(f"{series.source}: {repair}")
