"""The coordinator's page and routes. Nothing about the fleet is sent before a sign-in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import msgspec
from bottle import response

from gateway.analytics.site_summary import SiteSummary
from gateway.site.clock import iso_time
from gateway.site.fleet import Fleet
from gateway.site.web import Web
from gateway.web.alarms import Advice, advice_for
from gateway.web.answers import Card
from gateway.web.app import HTML, App, query, send, send_json
from gateway.web.auth import Authenticator, RefusedError
from gateway.web.cache import Cache
from gateway.web.i18n import Translator
from gateway.web.passwords import password_path
from gateway.web.render import render

_SIGNED_IN_S = 12 * 3600
_POLL_S, _FRESH_S = 5, 2
_SILENT_AFTER_S = 3900  # a site uploads at least hourly


@dataclass(frozen=True)
class _Tile:
    name: str
    lines: list[str]
    silent: bool
    soc_pct: Mapping[str, float]
    tank_pct: Mapping[str, float]
    alarms: list[Advice]

    @property
    def alarmed(self) -> bool:
        return any(alarm.serious for alarm in self.alarms)


class FleetPages:
    """The coordinator's page and API. `app` is the WSGI application."""

    def __init__(
        self,
        fleet: Fleet,
        overview: Callable[[], dict[str, Any] | None],
        healthy: Callable[[], bool],
        log: Callable[[str], None],
        now_s: Callable[[], float],
    ) -> None:
        """`overview` gives None while the database cannot be read."""
        self._fleet, self._overview, self._healthy, self._now_s = fleet, overview, healthy, now_s
        self._cache = Cache()
        self.app = App(
            self.settings, Authenticator(lambda: password_path(fleet), _SIGNED_IN_S, log), lambda: None
        )
        self.app.route("GET", "/", self._page)
        self.app.route("GET", "/api/v1/fleet", self._json)
        self.app.route("GET", "/healthz", self._health)

    def settings(self) -> Web:
        """Return the [web] table. Without one, nothing is served."""
        return self._fleet.web or Web(enabled=False)

    def _document(self) -> dict[str, Any]:
        if (document := self._cache.recent("overview", _FRESH_S, self._overview)) is None:
            raise RefusedError(503, "busy", "The database cannot be read.", wait_s=5)
        return document

    def _json(self) -> bytes:
        self.app.admit()
        return send_json({"time": iso_time(self._now_s(), "UTC")} | self._document())

    def _health(self) -> bytes:
        response.status = 200 if (ok := self._healthy()) else 503
        return send_json({"ok": ok})

    def _page(self) -> bytes:
        w = self.app.words()
        if not query("part"):
            shell = {"title": w("fleet.title"), "tab": "fleet", "link": "", "rehearsal": False}
            return send(
                render("page", w, part="", poll_s=_POLL_S, locked=self.app.auth.why_locked(), **shell), HTML
            )
        self.app.admit()
        document = self._document()
        return send(self._cache.made_from(w, document, lambda: self._part(w, document)), HTML)

    def _part(self, w: Translator, document: dict[str, Any]) -> str:
        now_s, sites = self._now_s(), document["sites"]
        tiles = [_tile(w, name, msgspec.convert(site, SiteSummary), now_s) for name, site in sites.items()]
        awaited = (name for cluster in self._fleet.cluster for name in cluster.sites if name not in sites)
        tiles += [_Tile(name, [w("fleet.never")], True, {}, {}, []) for name in awaited]
        need_attention = sum(tile.silent or tile.alarmed for tile in tiles)
        counts = {"alarmed": sum(bool(t.alarms) for t in tiles), "silent": sum(t.silent for t in tiles)}
        summary = [w("fleet.summary", n=len(tiles), **counts)]
        if not sites:
            verdict = Card("verdict", "clock", w("fleet.empty"))
        elif need_attention:
            verdict = Card("verdict", "alert", w.count("fleet.attention", need_attention), summary, "warn")
        else:
            verdict = Card("verdict", "check", w("fleet.well"), summary, "good")
        return render(
            "fleet",
            w,
            verdict=verdict,
            now_s=now_s,
            tiles=sorted(
                tiles, key=lambda tile: (tile.silent or not tile.alarmed, not tile.silent, tile.name)
            ),
            exchanges={
                cluster.name: [
                    (tie.name, *_exchange(w, document["clusters"][cluster.name]["ties"].get(tie.name)))
                    for tie in self._fleet.ties_of(cluster)
                ]
                for cluster in self._fleet.cluster
                if self._fleet.ties_of(cluster)
            },
        )


def _tile(w: Translator, name: str, site: SiteSummary, now_s: float) -> _Tile:
    age_s = now_s - datetime.fromisoformat(site.last_contact).timestamp()
    silent = age_s > _SILENT_AFTER_S
    lines = [
        w(
            "fleet.silent" if silent else "fleet.contact" if age_s >= 60 else "fleet.just-now",
            age=w.duration(age_s),
        )
    ]
    lines += [w("fleet.observing")] * (site.mode == "observe") + [w("fleet.running")] * bool(
        site.running and not silent
    )
    return _Tile(name, lines, silent, site.soc_pct, site.tank_pct, advice_for(w, site.alarms))


def _exchange(w: Translator, deal: Mapping[str, Any] | None) -> tuple[str, str]:
    if not deal or not deal["kw"]:
        return w("fleet.no-flow"), ""
    sender, receiver = deal["sites"][:: -1 if deal["kw"] < 0 else 1]
    until = w.clock(datetime.fromisoformat(deal["agreed_until"]).timestamp())
    flow = w("fleet.flow", power=w.amount(abs(deal["kw"]), "kW"), sender=sender, receiver=receiver)
    return flow, w("fleet.agreed", clock=f"{until} UTC")
