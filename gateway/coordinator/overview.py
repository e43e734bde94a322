"""The fleet as its coordinator's database knows it."""

from dataclasses import asdict
from typing import Any

from gateway.coordinator.clusters import latest, negotiation_of
from gateway.coordinator.database import Database
from gateway.exchange.messages import REPORT, Report
from gateway.site.clock import iso_time
from gateway.site.fleet import Fleet


def overview(fleet: Fleet, database: Database) -> dict[str, Any]:
    """docs/coordinator.md lists its keys."""
    sites: dict[str, dict[str, Any]] = {}
    for name, contact_s in sorted(database.sites()):
        report = latest(database, name, REPORT, Report)
        soc_pct = report.soc_pct if report else {}
        sites[name] = {"last_contact": iso_time(contact_s, "UTC"), "soc_pct": soc_pct, "expected": None}
    clusters = {}
    for cluster in fleet.cluster:
        state = negotiation_of(database, cluster)
        for name, gain in state.gains.items():
            sites[name]["expected"] = asdict(gain)
        clusters[cluster.name] = {
            "planned": iso_time(state.planned_s, "UTC") if state.planned_s else None,
            "sites": state.members,
            "ties": {
                name: {
                    "sites": deal.sites,
                    "kw": deal.flow.kw.at(state.issued_s)
                    if deal.flow.agreed_until_s > state.issued_s
                    else 0.0,
                    "agreed_until": iso_time(deal.flow.agreed_until_s, "UTC"),
                }
                for name, deal in state.deals.items()
            },
        }
    return {"sites": sites, "clusters": clusters}
