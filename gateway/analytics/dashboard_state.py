"""What the dashboard needs from a running gateway. docs/reference/http-api.md explains the fields."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

from gateway.analytics.track import Track
from gateway.analytics.voltage_profile import Profile
from gateway.common.arrays import Floats
from gateway.secondary.dispatch.plan import GensetRun
from gateway.site.model import Site
from gateway.status import Status, TickStatus
from gateway.store.records import Event

OperatorAction = Literal["start", "stop", "inhibit", "shed", "island", "fill", "auto"]
Bands = Mapping[str, tuple[Floats, Floats]]  # by kind of asset: the low and the high power of each step
ACTION, WEB = "action", "web"  # the kinds of event that the dashboard adds
STALE_AFTER_S = 10  # real seconds without a control tick


@dataclass(frozen=True)
class Moment:
    """The gateway as a tick left it. Nothing in it changes afterwards."""

    site: Site
    status: Status
    utc_s: int
    taken_s: float  # on the real monotonic clock
    switched: tuple[str, ...] = ()  # the assets that take overrides
    rehearsal: bool = False
    bus_voltage_pu: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Night:
    verdict: str  # "short", or the kind of asset that the night needs
    sunrise_s: int
    lowest_soc_pct: float | None
    short_s: int | None  # when load first goes unserved


@dataclass(frozen=True)
class Fuel:
    left_l: float | None  # None without a gauge
    l_per_day: float | None
    days: float | None


@dataclass(frozen=True)
class Saving:
    hours: float
    burnt_l: float
    load_following_l: float  # for the same load and sun, and the same energy left in the batteries
    saved_l: float
    doubt_l: float  # a difference within this means nothing


@dataclass(frozen=True)
class Outlook:
    made_s: int
    past: Track
    fuel: Fuel | None = None
    saving: Saving | None = None
    voltage: Profile | None = None  # over the plan's next day
    basis: Literal["plan", "rules"] | None = None
    ahead: Track | None = None
    bands: Bands = field(default_factory=dict)
    night: Night | None = None
    runs: tuple[GensetRun, ...] = ()


class DashboardSource(Protocol):
    """Called from the web server's threads."""

    def moment(self) -> Moment: ...

    def ticks(self) -> TickStatus: ...

    def outlook(self) -> Outlook | None:
        """None while it is being worked out."""

    def track(self, start_s: int, end_s: int) -> Track: ...

    def events(self, start_s: int, end_s: int, kinds: frozenset[str] | None, most: int) -> list[Event]:
        """The latest in that span, oldest first. None is every kind."""

    def override(self, asset: str, operation: OperatorAction, minutes: float, address: str) -> None:
        """Raises RefusedError."""

    def acknowledge(self, key: str, address: str) -> None:
        """Raises RefusedError."""

    def log(self, text: str) -> None: ...

    def pause(self) -> object:
        """Returns when control is between ticks."""
