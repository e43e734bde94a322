"""Converts a file's times to UTC, and UTC to the time text of a series."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.common.errors import InputError
from gateway.series.dates import DAY_S, header_offset_s
from gateway.series.daylight import find_zone, to_utc, utc_offsets_s
from gateway.series.times import Stamps
from gateway.series.zones import header_zone

Zone = str | int  # a name, or seconds east of UTC


def zone_of(text: str) -> Zone:
    """Parse a zone's name, or an offset such as UTC-4 or +05:30. Raises InputError."""
    offset_s = header_offset_s(f"({text})")
    return offset_s if offset_s is not None and abs(offset_s) <= 14 * 3600 else find_zone(text).key


def declared_zone(time_name: str, usual: Zone | None) -> Zone | None:
    """Return the zone that a header such as "Time (America/New_York)" gives, or else the usual one."""
    if (offset_s := header_offset_s(time_name)) is not None:
        return offset_s
    zone = header_zone(time_name, find_zone(usual if isinstance(usual, str) else "UTC"))
    return zone.key if zone else usual


def zone_name(zone: Zone) -> str:
    """Return the zone as text, such as Africa/Nairobi or UTC+05:30."""
    return zone if isinstance(zone, str) else str(timezone(timedelta(seconds=zone)))


def offsets_s(times_s: Ints, zone: Zone) -> Ints:
    """Return the zone's offset east of UTC at each Unix time."""
    return utc_offsets_s(times_s, zone) if isinstance(zone, str) else np.full(len(times_s), zone)


def time_text(time_s: int, zone: Zone) -> str:
    """Return a Unix time as ISO 8601 in the zone, to the minute."""
    offset = timedelta(seconds=int(offsets_s(np.array([time_s]), zone)[0]))
    return datetime.fromtimestamp(time_s, UTC).astimezone(timezone(offset)).isoformat(timespec="minutes")


@dataclass(frozen=True)
class Placed:
    """The rows' times in Unix seconds, and whether each one exists."""

    times_s: Ints
    exists: Flags  # false in an hour that the clocks skip


def in_utc(stamps: Stamps, zone: Zone | None, values: list[Floats], *, ends: bool = False) -> Placed:
    """Convert timestamps to UTC.

    With `ends`, each marks the end of its interval. Raises InputError if they are local and there is no zone.
    """
    if zone == 0 or not stamps.local.any():
        return Placed(stamps.seconds, np.ones_like(stamps.local))
    if zone is None:
        raise InputError(
            "its times have no offset, and it names no zone. Give --timezone, such as Africa/Nairobi or UTC, "
            "or --site"
        )
    if isinstance(zone, int):
        return Placed(stamps.seconds - zone * stamps.local, np.ones_like(stamps.local))
    placed = Placed(*to_utc(stamps.seconds, stamps.local, find_zone(zone), values))
    if not ends:
        return placed
    # Some meters write the end of an interval by the clock that ran during it.
    times_s, exists = to_utc(stamps.seconds - 1, stamps.local, find_zone(zone), values)
    return min(placed, Placed(times_s + 1, exists), key=_unevenness)


def _unevenness(placed: Placed) -> int:
    return int(np.count_nonzero(np.diff(np.sort(placed.times_s[placed.exists]), 2)) + (~placed.exists).sum())


def refuse_swapped_dates(clock_s: Ints, lines: Ints) -> None:
    """Raise InputError if day and month seem swapped.

    A spreadsheet set to another country takes 2 March for 3 February, and leaves 13 March alone.
    """
    days = (clock_s // DAY_S).astype("datetime64[D]")
    changes = np.flatnonzero(days[1:] != days[:-1])
    months = days[changes].astype("datetime64[M]")
    a_month_on = (months + 1).astype("datetime64[D]") + (days[changes] - months)
    swapped = (days[changes + 1] == a_month_on) & ((days[changes] - months).astype(int) < 12)
    in_a_row = swapped[1:] & swapped[:-1]
    if in_a_row.any() and len(changes) + 1 < len(days):
        raise InputError(
            f"line {lines[changes[in_a_row.argmax()] + 1]}: each day is followed by the same day of the next "
            "month, so day and month seem swapped. Check --date-order, or import the original file"
        )
