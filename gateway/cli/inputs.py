"""The site, series and start that `plan` and `simulate` work on."""

from argparse import Namespace
from pathlib import Path

from gateway.api import load_series
from gateway.cli.columns import print_repairs
from gateway.cli.members import members_of
from gateway.cli.options import DECIMAL_MARKS, time_of
from gateway.cli.output import print_note
from gateway.common.errors import InputError
from gateway.series.dates import DateOrder
from gateway.series.power import SitePower, site_power
from gateway.series.series import Series
from gateway.simulation.replay import checked_start
from gateway.site.advice import spelling_warnings
from gateway.site.controllable import with_abilities
from gateway.site.fleet import Fleet
from gateway.site.loader import load_site
from gateway.site.model import Site


def read_inputs(arguments: Namespace) -> tuple[Site, Series, int]:
    """Return the site, the series, and the start in UTC seconds. Raises InputError."""
    site = load_site(arguments.site)
    for warning in spelling_warnings(site):
        print_note(warning)
    if not site.asset_names:
        raise InputError(f"{arguments.site}: has no assets to plan for. Add a [[load]] and what supplies it.")
    if not arguments.series:
        raise InputError("--series is missing. Give a series file; `mgw synth` makes one.")
    start_s = start_time(arguments.start, site, arguments.date_order)
    series = read_series_for(site, arguments.series, arguments, start_s)
    return site, series, checked_start(site, series, start_s)


def as_asked(site: Site, arguments: Namespace) -> Site:
    """The site with the abilities of its wiring, unless --ideal is given."""
    return site if arguments.ideal else with_abilities(site)


def read_members(fleet: Fleet, arguments: Namespace) -> tuple[dict[str, tuple[Site, SitePower]], int]:
    """A coordinator's sites by name, and a start that all their series have."""
    members = {}
    for site, own_series in members_of(fleet):
        if not (path := own_series or arguments.series):
            raise InputError(
                f'{fleet.source}: site "{site.site.name}" has no series. Add that key, or --series.'
            )
        members[site.site.name] = (site, site_power(site, read_series_for(site, path, arguments)))
    asked_s = start_time(arguments.start, next(iter(members.values()))[0], arguments.date_order)
    start_s = asked_s or max(power.series.start_s for _, power in members.values())
    for site, power in members.values():
        checked_start(site, power.series, start_s)
    return members, start_s


def read_series_for(site: Site, path: Path, arguments: Namespace, start_s: int | None = None) -> Series:
    """Read a site's series, check that it holds `start_s`, and print its repairs."""
    decimal = DECIMAL_MARKS.get(arguments.decimal)
    series = load_series(site, path, date_order=arguments.date_order, decimal=decimal)
    checked_start(site, series, start_s)
    print_repairs(series)
    return series


def start_time(text: str | None, site: Site, date_order: DateOrder | None = None) -> int | None:
    """Return the time of --start in UTC seconds, or None if it is not given."""
    return time_of("--start", text, site.site.timezone, date_order)
