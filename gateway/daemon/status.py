"""The gateway's present state as one JSON document. docs/reference/http-api.md lists its keys."""

from typing import Any

from gateway.daemon.gateway import Gateway, LastTick
from gateway.daemon.sampler import bus_voltages
from gateway.secondary.alarms.table import kind_of
from gateway.secondary.supervisor.supervisor import Outcome
from gateway.site.clock import iso_time
from gateway.site.wiring import wired_assets


def status_document(gateway: Gateway) -> dict[str, Any]:
    site, tick, now = gateway.site, gateway.last, gateway.now()
    zone = site.site.timezone
    readings, errors = gateway.devices.readings(now.monotonic_s), gateway.devices.errors(now.monotonic_s)
    outcome = tick.outcome if tick else None
    plan = gateway.planning.plan if gateway.planning else None
    return {
        "site": site.site.name,
        "mode": site.site.mode,
        "time": iso_time(now.utc_s, zone),
        "clock_trusted": gateway.clock_monitor.doubt is None,
        "following": None if outcome is None else "plan" if outcome.decision.followed_plan else "rules",
        "plans": gateway.planning.plans if gateway.planning else 0,
        "devices": {
            name: {"ok": name in readings, "values": readings.get(name, {}), "error": errors.get(name)}
            for name in (device.name for device in site.device)
        },
        "assets": _assets(gateway, tick) if tick else {},
        "grid": gateway.grid_state(),
        "network": _network(outcome) if site.network else None,
        "sync": gateway.coordinator.state(),
        "forecast": gateway.planning.learning() if gateway.planning else None,
        "runs": [
            {
                "genset": run.genset,
                "start": iso_time(run.start_s, zone),
                "end": iso_time(run.end_s, zone),
                "fuel_l": run.fuel_l,
                "reason": run.reason,
            }
            for run in (plan.runs if plan else ())
            if run.end_s > now.utc_s
        ],
        "overrides": {
            name: {"action": held.action, "left_min": max(0.0, held.until_s - now.monotonic_s) / 60}
            for name, held in gateway.supervisor.overrides.items()
        },
        "alarms": [
            {
                "key": alarm.key,
                "text": alarm.text,
                "raised": iso_time(alarm.raised_utc_s, zone),
                "active": alarm.cleared_s is None,
                "acknowledged": alarm.acknowledged,
                "severity": kind_of(alarm.key).severity,
                "who": kind_of(alarm.key).who,
            }
            for alarm in gateway.alarms.listed.values()
        ],
    }


def _network(outcome: Outcome | None) -> dict[str, Any]:
    by_bus, loss_kw = bus_voltages(outcome)
    low, high = (pick(by_bus, key=by_bus.__getitem__, default="") for pick in (min, max))
    ends = {
        "low_bus": low or None,
        "low_pu": by_bus.get(low),
        "high_bus": high or None,
        "high_pu": by_bus.get(high),
    }
    return ends | {"loss_kw": loss_kw}


def _assets(gateway: Gateway, tick: LastTick) -> dict[str, dict[str, Any]]:
    estimate, supervisor = tick.estimate, gateway.supervisor
    command_kw = tick.outcome.decision.commands.kw if tick.outcome else {}
    snapshot = tick.outcome.situation.snapshot if tick.outcome else None
    assets: dict[str, dict[str, Any]] = {}
    for kind, name, _ in wired_assets(gateway.site):
        asset = assets[name] = {"kind": kind, "kw": estimate.measured_kw.get(name)}
        asset["command_kw"] = command_kw.get(name, 0.0) if tick.outcome else None
        if gateway.site.network:
            asset["voltage_pu"] = snapshot.voltage_pu.get(name) if snapshot else None
        if name in estimate.tank_pct:
            asset["soc_pct"] = None if name in estimate.blind_tanks else estimate.tank_pct[name]
        elif kind == "battery":
            asset["soc_pct"] = None if name in estimate.blind else estimate.batteries[name].soc_pct
        elif kind == "genset":
            observed = "running" if estimate.gensets[name].turning else "stopped"
            asset["state"] = (
                supervisor.sequences[name].phase if gateway.site.site.mode == "control" else observed
            )
            asset["fuel_l"] = estimate.fuel_l.get(name)
        elif kind == "load":
            asset["state"] = "shed" if name in supervisor.contactors.opened_s else "on"
        if name in supervisor.adapters:
            asset |= supervisor.adapters[name].status()
    return assets
