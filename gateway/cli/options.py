"""Arguments that several commands share."""

import math
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from gateway.common.errors import InputError
from gateway.series.dates import DateOrder
from gateway.series.times import parse_time

DECIMAL_MARKS: dict[str, Literal[".", ","]] = {"point": ".", "comma": ","}


def add_site(parser: ArgumentParser) -> None:
    """Add the argument SITE."""
    parser.add_argument("site", metavar="SITE", type=Path, help="the site file")


def add_json(parser: ArgumentParser) -> None:
    """Add --json."""
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def add_ideal(parser: ArgumentParser) -> None:
    """Adds --ideal."""
    words = "ignore the wiring: count on every asset doing whatever the cost model allows"
    parser.add_argument("--ideal", action="store_true", help=words)


def add_force(parser: ArgumentParser) -> None:
    """Add --force."""
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")


def add_start(parser: ArgumentParser, default: str) -> None:
    """Add --start. `default` says in words what its default is."""
    words = f"such as 2026-02-01 or 2026-02-01T06:00; local time unless it has an offset (default: {default})"
    parser.add_argument("--start", metavar="TIME", help=words)


def add_series(parser: ArgumentParser, without: str = "`mgw synth` makes one") -> None:
    """Add --series, with --start and the flags for reading dates and numbers."""
    parser.add_argument("--series", metavar="CSV", type=Path, help=f"load, sun and wind; {without}")
    add_start(parser, "the first row")
    add_spellings(parser)


def add_date_order(parser: ArgumentParser) -> None:
    """Add --date-order."""
    parser.add_argument(
        "--date-order", type=str.lower, choices=("dmy", "mdy"), help="for dates that could be read both ways"
    )


def add_spellings(parser: ArgumentParser) -> None:
    """Add --date-order and --decimal."""
    add_date_order(parser)
    parser.add_argument(
        "--decimal",
        type=str.lower,
        choices=("point", "comma"),
        help="for numbers that could be read both ways",
    )


def time_of(flag: str, text: str | None, zone: str, date_order: DateOrder | None = None) -> int | None:
    """Return a flag's time in UTC seconds, or None if it is not given. Raises InputError."""
    try:
        return None if text is None else parse_time(text, zone, date_order)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def number_in(low: float, high: float) -> Callable[[str], float]:
    """Return an argparse type for a number from `low` to `high`."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise ArgumentTypeError(f"{text!r} must be a number from {low:,.10g} to {high:,.10g}")
        return value

    return parse


def whole_number_in(low: int, high: int) -> Callable[[str], int]:
    """Return an argparse type for a whole number from `low` to `high`."""

    def parse(text: str) -> int:
        if not (text.isdecimal() and low <= float(text) <= high):
            raise ArgumentTypeError(f"{text!r} must be a whole number from {low:,} to {high:,}")
        return int(text)

    return parse
