"""The time zone that a header declares for its column of times."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo, available_timezones

from gateway.common.errors import InputError
from gateway.series.wording import shown

# Only these areas begin a zone's name, so "Date/Time" and "dd/mm/yyyy" are not taken for one.
_AREAS = (
    "Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific"
    "|Etc|US|Brazil|Canada|Chile|Mexico"
)
ZONE_NAME = re.compile(rf"(?<![a-z])(?:{_AREAS})/[\w/+ -]+", re.IGNORECASE)
_ABBREVIATION = re.compile(r"(?<=[(\[ _])(?!GMT)[A-Z]{2,3}T(?=[)\]]|$)")


def header_zone(name: str, site_zone: ZoneInfo) -> ZoneInfo | None:
    """Return the zone that a column name such as "Time (America/New_York)" declares, or None."""
    if found := ZONE_NAME.search(name):
        return _named_zone(found[0].strip(), name)
    found = _ABBREVIATION.search(name)
    # IST and CST each stand for several zones, so only the site's own abbreviations are safe.
    if found and found[0] not in {datetime(2026, month, 1, tzinfo=site_zone).tzname() for month in (1, 7)}:
        raise InputError(
            f"the header {shown(name)} gives its time zone as {found[0]}, which can mean several. "
            f"Write the zone's name or offset there, as in Time ({site_zone.key}) or Time (UTC-4)"
        )
    return None


def _named_zone(text: str, header: str) -> ZoneInfo:
    known = {key.lower(): key for key in available_timezones()}
    words = text.lower().split()
    # A space may stand for an underscore, or end the name.
    for count in range(len(words), 0, -1):
        if key := known.get("_".join(words[:count])):
            return ZoneInfo(key)
    raise InputError(
        f"the header {shown(header)} names {shown(text)}, which is not a time zone. "
        "Use a name such as Africa/Nairobi"
    )
