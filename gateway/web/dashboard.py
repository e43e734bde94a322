"""The gateway's routes. docs/reference/http-api.md describes them."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import msgspec
from bottle import response
from msgspec.structs import replace

from gateway.analytics.dashboard_state import STALE_AFTER_S, DashboardSource, LiveState, OperatorAction
from gateway.site.clock import local_time
from gateway.site.web import LONGEST_OVERRIDE_MIN, Web
from gateway.status import Status, as_document
from gateway.web import history, metrics
from gateway.web.app import HTML, App, address, body, query, send, send_json
from gateway.web.auth import Authenticator, RefusedError
from gateway.web.cache import Cache
from gateway.web.documents import outlook_document, plain
from gateway.web.history import Period
from gateway.web.i18n import Translator
from gateway.web.now_page import chart_of, now_part
from gateway.web.passwords import password_path
from gateway.web.render import render

_SIGNED_IN_S = 900
_POLL_S = 2
_FRESH_S = 0.5
_MOST_EVENTS_SHOWN, _MOST_EVENTS = 50, 1000
# So many requests may wait long for the history. The others wait briefly, which leaves threads free.
_PATIENT, _PATIENT_S, _BRIEF_S = 3, 60, 1


class _Override(msgspec.Struct, forbid_unknown_fields=True):
    asset: str
    action: OperatorAction
    minutes: Annotated[float, msgspec.Meta(ge=0.1, le=LONGEST_OVERRIDE_MIN)] | None = None


class _Ack(msgspec.Struct, forbid_unknown_fields=True):
    key: str


class Dashboard:
    """The gateway's pages and API. `app` is the WSGI application."""

    def __init__(self, source: DashboardSource) -> None:
        self._source, self._cache = source, Cache()
        self._reading, self._patient = threading.Lock(), threading.Semaphore(_PATIENT)
        auth = Authenticator(lambda: password_path(source.live_state().site), _SIGNED_IN_S, source.log)
        app = self.app = App(self.settings, auth, source.pause)
        for path, answer in {
            "/": self._now,
            "/history": self._history_page,
            "/healthz": self._health,
            "/metrics": lambda: send(metrics.metrics_text(self._status()), metrics.CONTENT_TYPE),
            "/api/v1/status": lambda: send_json(as_document(self._status())),
            "/api/v1/outlook": self._outlook,
            "/api/v1/history": self._history_json,
            "/api/v1/history.csv": self._history_csv,
            "/api/v1/events": self._events,
        }.items():
            app.route("GET", path, answer)
        app.route("POST", "/api/v1/override", self._override)
        app.route("POST", "/api/v1/ack", self._acknowledge)

    def settings(self) -> Web:
        """Return the [web] table in use, which a reload may change."""
        return self._source.live_state().site.web

    def _words(self) -> Translator:
        return self.app.words(self._source.live_state().site.site.timezone)

    def _page(self, w: Translator, tab: str, part: str, poll_s: int = 0, link: str = "") -> bytes:
        live = self._source.live_state()
        shell = {"title": live.site.site.name, "rehearsal": live.rehearsal, "tab": tab, "link": link}
        return send(render("page", w, part=part, poll_s=poll_s, **shell), HTML)

    def _now(self) -> bytes:
        w = self._words()
        part = self._cache.recent(("now", w), _FRESH_S, lambda: self._now_part(w))
        return send(part, HTML) if query("part") else self._page(w, "now", part, _POLL_S)

    def _now_part(self, w: Translator) -> str:
        outlook, live = self._source.outlook(), self._source.live_state()
        chart = self._cache.made_from(("chart", w.code), outlook, lambda: chart_of(w, live, outlook))
        old_s = age_s if (age_s := _age_s(live)) > STALE_AFTER_S else 0.0
        return now_part(w, live, outlook, chart, self.app.auth.why_locked(), old_s)

    def _status(self) -> Status:
        live = self._source.live_state()
        ticks = self._cache.recent("ticks", _FRESH_S, self._source.ticks)
        network = live.status.network and replace(live.status.network, voltage_pu=dict(live.bus_voltage_pu))
        return replace(live.status, network=network, age_s=round(_age_s(live), 3), ticks=ticks)

    def _health(self) -> bytes:
        age_s = _age_s(self._source.live_state())
        response.status = 200 if (ok := age_s <= STALE_AFTER_S) else 503
        return send_json({"ok": ok, "age_s": round(age_s, 3)})

    def _outlook(self) -> bytes:
        if (outlook := self._source.outlook()) is None:
            raise RefusedError(503, "busy", wait_s=2)
        zone = self._source.live_state().site.site.timezone
        return send_json(self._cache.made_from("outlook", outlook, lambda: outlook_document(outlook, zone)))

    @contextmanager
    def _period(self) -> Iterator[tuple[LiveState, Period, tuple[int, int]]]:
        """One at a time, as a month of samples takes a Pi some seconds and some memory."""
        live = self._source.live_state()
        zone = live.site.site.timezone
        period = Period.around(query("period"), query("date"), local_time(live.utc_s, zone).date())
        patient = self._patient.acquire(blocking=False)
        try:
            if not self._reading.acquire(timeout=_PATIENT_S if patient else _BRIEF_S):
                raise RefusedError(503, "busy", wait_s=5)
            try:
                yield live, period, period.span_s(zone)
            finally:
                self._reading.release()
        finally:
            if patient:
                self._patient.release()

    def _history_page(self) -> bytes:
        w, source = self._words(), self._source
        with self._period() as (live, period, span_s):
            events = source.events(*span_s, history.LISTED_EVENTS, _MOST_EVENTS_SHOWN)
            part = history.history_part(w, period, source.track(*span_s), events, live)
        return self._page(w, "history", part, link=f"&period={period.name}&date={period.first}")

    def _history_json(self) -> bytes:
        with self._period() as (live, period, span_s):
            return send_json(history.history_document(live.site, period, self._source.track(*span_s)))

    def _history_csv(self) -> bytes:
        with self._period() as (live, period, span_s):
            text = history.history_csv(live.site, period, self._source.track(*span_s))
        response.set_header(
            "Content-Disposition", f'attachment; filename="mgw-{period.name}-{period.first}.csv"'
        )
        return send(text, "text/csv; charset=utf-8")

    def _events(self) -> bytes:
        with self._period() as (live, _, span_s):
            events = self._source.events(*span_s, None, _MOST_EVENTS)
            return send_json({"events": plain(events, live.site.site.timezone)})

    def _override(self) -> bytes:
        self.app.admit()
        asked = body(_Override)
        if asked.minutes is None and asked.action != "auto":
            raise RefusedError(400, "request", "minutes is missing: every override lasts for a set time.")
        return self._acted(
            lambda: self._source.override(asked.asset, asked.action, asked.minutes or 0, address())
        )

    def _acknowledge(self) -> bytes:
        self.app.admit()
        return self._acted(lambda: self._source.acknowledge(body(_Ack).key, address()))

    def _acted(self, act: Callable[[], None]) -> bytes:
        act()
        self._cache.forget()
        return send_json({"ok": True})


def _age_s(live: LiveState) -> float:
    return time.monotonic() - live.taken_s
