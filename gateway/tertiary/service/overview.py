"""The fleet as its coordinator's database knows it."""

from dataclasses import asdict
from datetime import datetime
from typing import Annotated, Any

from msgspec import Meta, Struct, convert, structs

from gateway.analytics.site_summary import SiteSummary
from gateway.site.clock import iso_time
from gateway.site.fleet import Fleet
from gateway.site.model import TANK_KINDS
from gateway.status import AlarmStatus, as_document
from gateway.sync.topics import STATUS
from gateway.tertiary.protocol.messages import REPORT, Report
from gateway.tertiary.service.clusters import latest, negotiation_of
from gateway.tertiary.service.database import Database

_Short = Annotated[str, Meta(max_length=200)]
_Time = Annotated[datetime, Meta(tz=True)]


class _Asset(Struct):
    kind: _Short
    soc_pct: Annotated[float, Meta(ge=-1000, le=1000)] | None = None
    state: _Short = ""


class _Alarm(Struct):
    key: _Short
    text: str
    raised: _Time
    active: bool
    acknowledged: bool
    severity: _Short = ""
    who: _Short = ""


class _Status(Struct):
    """The fields of a site's status that are used, with limits, as it may be faulty or another release."""

    time: _Time
    mode: _Short
    assets: Annotated[dict[_Short, _Asset], Meta(max_length=1000)]
    alarms: Annotated[list[_Alarm], Meta(max_length=2000)]


def overview(fleet: Fleet, database: Database, now_s: float | None = None) -> dict[str, Any]:
    """Return the state of every site and cluster, with the keys that docs/reference/http-api.md lists.

    Without `now_s`, each tie's power is as of its last schedule.
    """
    sites = {name: as_document(_site(database, name, contact_s)) for name, contact_s in database.sites()}
    clusters = {}
    for cluster in fleet.cluster:
        state = negotiation_of(database, cluster)
        then_s = state.issued_s if now_s is None else now_s
        for name, gain in state.gains.items():
            sites.get(name, {})["expected"] = asdict(gain)  # it may have joined since they were listed
        clusters[cluster.name] = {
            "planned": iso_time(state.planned_s, "UTC") if state.planned_s else None,
            "sites": state.members,
            "ties": {
                name: {
                    "sites": deal.sites,
                    "kw": deal.flow.kw.at(then_s) if deal.flow.agreed_until_s > then_s else 0.0,
                    "agreed_until": iso_time(deal.flow.agreed_until_s, "UTC"),
                }
                for name, deal in state.deals.items()
            },
        }
    return {"sites": sites, "clusters": clusters}


def _site(database: Database, name: str, contact_s: float) -> SiteSummary:
    report, status = latest(database, name, REPORT, Report), latest(database, name, STATUS, _Status)
    assets = status.assets if status else {}

    def levels(*kinds: str) -> dict[str, float]:
        return {
            n: each.soc_pct for n, each in assets.items() if each.kind in kinds and each.soc_pct is not None
        }

    soc_pct = dict(report.soc_pct) if report else {}
    tank_pct = {name: tank.soc_pct for name, tank in report.tanks.items()} if report else {}
    if assets and status and (not report or status.time.timestamp() > report.time_s):
        soc_pct, tank_pct = levels("battery"), levels(*TANK_KINDS)
    return SiteSummary(
        last_contact=iso_time(contact_s, "UTC"),
        soc_pct=soc_pct,
        tank_pct=tank_pct or levels(*TANK_KINDS),
        mode=status.mode if status else None,
        running=[n for n, each in assets.items() if (each.kind, each.state) == ("genset", "running")],
        alarms=[
            convert(structs.asdict(alarm) | {"raised": alarm.raised.isoformat()}, AlarmStatus)
            for alarm in (status.alarms if status else ())
            if alarm.active
        ],
    )
