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
class LiveState:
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
    """Whether the power lasts until sunrise. Times are in UTC seconds."""

    verdict: str  # "short", or the kind of asset that the night needs
    sunrise_s: int
    lowest_soc_pct: float | None
    short_s: int | None  # when load first goes unserved


@dataclass(frozen=True)
class Fuel:
    """The fuel in the gensets' tanks, its daily use, and how long it lasts."""

    left_l: float | None  # None without a gauge
    l_per_day: float | None
    days: float | None


@dataclass(frozen=True)
class Saving:
    """The fuel that was burnt over some hours, against what load following would have burnt."""

    hours: float
    burnt_l: float
    load_following_l: float  # for the same load and sun, and the same energy left in the batteries
    saved_l: float
    doubt_l: float  # a difference within this means nothing


@dataclass(frozen=True)
class Outlook:
    """The last day's record, and what the plan or the rules expect. `made_s` is in UTC."""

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
    """What the dashboard reads and commands. Called from the web server's threads."""

    def live_state(self) -> LiveState:
        """Return the gateway's state after its latest tick."""

    def ticks(self) -> TickStatus:
        """Return how well control keeps its time."""

    def outlook(self) -> Outlook | None:
        """Return the outlook, or None while it is being worked out."""

    def track(self, start_s: int, end_s: int) -> Track:
        """Return the recorded quarter hours that touch a span in UTC seconds."""

    def events(self, start_s: int, end_s: int, kinds: frozenset[str] | None, most: int) -> list[Event]:
        """Return the latest `most` events in a span, oldest first. `kinds` of None is every kind."""

    def override(self, asset: str, operation: OperatorAction, minutes: float, address: str) -> None:
        """Apply an operator's action, asked from `address`. Raises RefusedError."""

    def acknowledge(self, key: str, address: str) -> None:
        """Acknowledge an alarm, as asked from `address`. Raises RefusedError."""

    def log(self, text: str) -> None:
        """Record an event of the web server."""

    def pause(self) -> object:
        """Returns when control is between ticks."""
