"""Between control and the dashboard. Control leaves each tick's state here, and never waits for a reader."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from gateway.analytics.archive import Archive
from gateway.analytics.dashboard_state import ACTION, WEB, LiveState, OperatorAction, Outlook
from gateway.analytics.outlook import PlanContext
from gateway.analytics.track import Track, as_measured
from gateway.common.bugs import BugLog
from gateway.common.errors import InputError
from gateway.daemon.gateway import Gateway
from gateway.daemon.outlook_cache import DashboardInputs, OutlookCache
from gateway.daemon.sampler import bus_voltages
from gateway.daemon.status import status_of
from gateway.secondary.actuation.genset_sequence import ASKED
from gateway.secondary.alarms.table import condition
from gateway.status import TickStatus
from gateway.store.records import Event
from gateway.store.store import Store
from gateway.web.auth import RefusedError

_LONGEST_PAUSE_S = 0.25
_ACTS_WITHIN_S = 5


class DashboardAdapter:
    """The DashboardSource of a live gateway. The daemon holds `lock` around each call to the gateway."""

    def __init__(
        self,
        gateway: Gateway,
        store: Store,
        lock: threading.Lock,
        ticks: Callable[[], TickStatus],
        *,
        rehearsal: bool,
    ) -> None:
        self._gateway, self._store, self._lock, self._rehearsal = gateway, store, lock, rehearsal
        self._ticks = ticks
        self._between_ticks = threading.Event()
        self._between_ticks.set()
        self._closed, self._bugs = False, BugLog()
        self._take_site()
        self._inputs = DashboardInputs(self._live_state(), None, self._archive)
        self._outlook_cache = OutlookCache(lambda: self._inputs)

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Hold the dashboard's threads back during a tick, as they share one interpreter with control."""
        self._between_ticks.clear()
        try:
            yield
        finally:
            self._between_ticks.set()

    def publish(self) -> None:
        """Give the dashboard the gateway's present state. The caller holds the lock."""
        gateway = self._gateway
        try:
            if gateway.site is not self._site:
                self._take_site()
            context = None
            if outcome := gateway.last.outcome if gateway.last else None:
                planning = gateway.planning
                plan = planning.plan if planning and outcome.decision.followed_plan else None
                context = PlanContext(outcome.situation, plan, planning.forecast if planning else None)
            self._inputs = DashboardInputs(self._live_state(), context, self._archive)
            failure = self._outlook_cache.worker.failure
        except Exception as error:  # a bug here must not end control; the page then shows its data as old
            failure = self._bugs.report(error)
        if failure:
            gateway.notices |= condition("dashboard", bug=failure)
        else:
            gateway.notices.pop("dashboard", None)

    def close(self) -> None:
        """Refuse further actions, and end the outlook's worker. The caller holds the lock."""
        self._closed = True
        self._outlook_cache.worker.finish(lambda: None)

    def _take_site(self) -> None:
        site = self._site = self._gateway.site
        self._switched = tuple(self._gateway.supervisor.overrides.kinds)
        self._archive = Archive(as_measured(site), self._store.samples, self.pause)

    def _live_state(self) -> LiveState:
        gateway = self._gateway
        status, utc_s = status_of(gateway), gateway.now().utc_s
        by_bus, _ = bus_voltages(gateway.last.outcome if gateway.last else None)
        taken_s = time.monotonic()
        return LiveState(self._archive.site, status, utc_s, taken_s, self._switched, self._rehearsal, by_bus)

    def live_state(self) -> LiveState:
        """Return the state that was last published."""
        return self._inputs.live

    def ticks(self) -> TickStatus:
        """Return how well control keeps its time."""
        return self._ticks()

    def pause(self) -> object:
        """Wait until control is between ticks, but only briefly."""
        return self._between_ticks.is_set() or self._between_ticks.wait(_LONGEST_PAUSE_S)

    def outlook(self) -> Outlook | None:
        """Return the outlook, or None while it is being worked out."""
        return self._outlook_cache.outlook()

    def track(self, start_s: int, end_s: int) -> Track:
        """Return the recorded quarter hours that touch a span in UTC seconds."""
        return self._archive.track(start_s, end_s, self.live_state().utc_s)

    def events(self, start_s: int, end_s: int, kinds: frozenset[str] | None, most: int) -> list[Event]:
        """Return the latest `most` events in a span, oldest first. `kinds` of None is every kind."""

        def wanted(event: Event) -> bool:
            self.pause()
            return kinds is None or event.kind in kinds

        found = self._store.read(
            lambda past: deque(filter(wanted, past.events_between(start_s, end_s)), most)
        )
        return list(found or ())

    def override(self, asset: str, operation: OperatorAction, minutes: float, address: str) -> None:
        """Apply an operator's action, and record where it came from. Raises RefusedError."""
        with self._acting() as gateway:
            if gateway.site.site.mode != "control":
                raise RefusedError(409, "observe")
            sequence = gateway.supervisor.sequences.get(asset)
            if operation == "inhibit" and sequence and sequence.phase in ASKED:
                raise RefusedError(409, "running")
            gateway.override(
                asset,
                None if operation == "auto" else "stop" if operation == "inhibit" else operation,
                minutes,
            )
            span = "" if operation == "auto" else f" for {minutes:g} min"
            gateway.note(
                ACTION,
                f"{operation}:{asset}",
                f'From the dashboard at {address}: {operation} "{asset}"{span}.',
            )

    def acknowledge(self, key: str, address: str) -> None:
        """Acknowledge an alarm, and record where that came from. Raises RefusedError."""
        with self._acting() as gateway:
            if key not in gateway.alarms.listed:
                raise RefusedError(409, "no-alarm")
            gateway.acknowledge(key)
            gateway.note(ACTION, f"ack:{key}", f'From the dashboard at {address}: acknowledge "{key}".')

    def log(self, text: str) -> None:
        """Record an event of the web server, unless the gateway is busy."""
        with suppress(RefusedError), self._acting() as gateway:
            gateway.note(WEB, gateway.site.site.name, text)

    @contextmanager
    def _acting(self) -> Iterator[Gateway]:
        if not self._lock.acquire(timeout=_ACTS_WITHIN_S):
            raise RefusedError(503, "busy", wait_s=_ACTS_WITHIN_S)
        try:
            if self._closed:
                raise RefusedError(503, "busy", wait_s=_ACTS_WITHIN_S)
            yield self._gateway
            ticked_s = self.live_state().taken_s  # an action must not make a stalled control look alive
            self.publish()
            self._inputs = replace(self._inputs, live=replace(self.live_state(), taken_s=ticked_s))
        except InputError as error:
            raise RefusedError(400, "request", str(error)) from None
        finally:
            self._lock.release()
