"""What the coordinator shows of one site."""

from typing import Any

from msgspec import Struct, field

from gateway.status import AlarmStatus


class SiteSummary(Struct, frozen=True, kw_only=True):
    """One site in the fleet's overview. Its JSON keys are those that docs/reference/http-api.md lists."""

    last_contact: str  # ISO 8601, in UTC
    soc_pct: dict[str, float]  # by battery
    tank_pct: dict[str, float] = field(name="hydrogen_pct")  # by tank
    expected: dict[str, Any] | None = None  # its gain from its cluster's plan
    mode: str | None
    running: list[str]  # gensets
    alarms: list[AlarmStatus]  # the active ones
