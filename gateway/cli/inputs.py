"""The site, series and start that `plan` and `simulate` work on."""

from argparse import Namespace
from typing import Literal

from gateway.api import load_series
from gateway.cli.output import print_note
from gateway.errors import InputError
from gateway.runtime.replay import checked_start
from gateway.series.series import Series
from gateway.series.times import parse_time
from gateway.site.loader import load_site
from gateway.site.model import Site

_DECIMAL_MARKS: dict[str, Literal[".", ","]] = {"point": ".", "comma": ","}


def read_inputs(arguments: Namespace) -> tuple[Site, Series, int]:
    site = load_site(arguments.site)
    if not site.asset_names:
        raise InputError(f"{arguments.site}: has no assets to plan for. Add a [[load]] and what supplies it.")
    start_s = start_time(arguments.start, site, arguments.date_order)
    decimal = _DECIMAL_MARKS.get(arguments.decimal)
    series = load_series(site, arguments.series, date_order=arguments.date_order, decimal=decimal)
    start_s = checked_start(site, series, start_s)
    for repair in series.repairs:
        print_note(f"{series.source}: {repair}")
    return site, series, start_s


def start_time(text: str | None, site: Site, date_order: Literal["dmy", "mdy"] | None = None) -> int | None:
    try:
        return None if text is None else parse_time(text, site.site.timezone, date_order)
    except InputError as error:
        raise InputError(f"--start: {error}") from None
