"""Sites with nodes, run against the sub-second plant."""

from contextlib import contextmanager

import numpy as np

from gateway.cli.node_hosts import node_host
from gateway.cli.transient_run import TransientRun
from gateway.series.power import site_power
from plant_emulator.scenario import Fault, Plant, Scenario
from support.sites import START, bank, genset, load, make_series, make_site, pv

PROFILES = {"battery": "mgw-node", "genset": "mgw-node-genset", "load": "mgw-node-load"}
LOADS = (("clinic", 0.2, 50), ("homes", 0.5, 5), ("mill", 0.3, 1))
GRID = {"import_kw": 40, "import_price_per_kwh": 0.2}
ALL_SERVED = {"clinic": 0, "homes": 0, "mill": 0}


def node_site(socs=(70, 50), kwh=(60, 40), kw=(18, 12), diesel=True, grid=False, sun=False, ac=(), **tables):
    """Each asset but the array has a node of its own name."""
    banks = [
        bank(
            name=name,
            capacity_kwh=size,
            charge_kw=rating,
            discharge_kw=rating,
            soc_initial_pct=soc,
            soc_max_pct=95,
        )
        for name, soc, size, rating in zip(("east", "west", "north"), socs, kwh, kw, strict=False)
    ]
    tables = {
        "battery": banks,
        "genset": [genset(rated_kw=30)] * diesel,
        "load": [load(name=name, scale=scale, unserved_cost_per_kwh=cost) for name, scale, cost in LOADS],
    } | tables
    nodes = [
        (table["name"], PROFILES[kind])
        for kind in PROFILES
        for table in tables[kind]
        if "device" not in table
    ]
    tables |= {kind: [{"device": table["name"]} | table for table in tables[kind]] for kind in PROFILES}
    if grid:
        tables["grid"] = GRID | {"device": "breaker"}
        nodes.append(("breaker", "mgw-node-breaker"))
    tables["device"] = tables.get("device", []) + [
        {"name": name, "profile": profile, "port": "/dev/absent", "unit": unit, "timeout_s": 2}
        for unit, (name, profile) in enumerate(nodes, 1)
    ]
    if sun:
        tables["pv"] = pv(device="solar", peak_kw=40)
        tables["device"].append({"name": "solar", "profile": "sunspec", "host": "192.0.2.1"})
    dispatch = {"strategy": "load-following"}
    return make_site(site={"mode": "control"}, dispatch=dispatch, ac={"reconnect_s": 5} | dict(ac), **tables)


def event(kind, target=None, at_s=0, for_s=None, **keys):
    return Fault(kind=kind, target=target, at_s=at_s, for_s=for_s, **keys)


def outage(at_s=0, for_s=None):
    return event("derated", "grid", at_s, for_s, limit_kw=0)


def alarms(running):
    return {key for key, alarm in running.gateway.alarms.listed.items() if alarm.cleared_s is None}


class Record:
    """What the plant did at each step of the nodes."""

    def __init__(self):
        self._rows = []

    def add(self, switchyard):
        socs = {f"{name}_soc": pct for name, pct in switchyard.soc_pct.items()}
        self._rows.append(
            {"s": switchyard.bus.time_s, "hz": switchyard.bus.hz, "v": switchyard.bus.volts}
            | switchyard.kw
            | socs
        )

    def __call__(self, name, from_s=0, until_s=np.inf):
        return np.array([row[name] for row in self._rows if from_s <= row["s"] <= until_s])

    def first_s(self, name, holds, from_s=0):
        return next((row["s"] for row in self._rows if row["s"] >= from_s and holds(row[name])), None)


@contextmanager
def drill(site, *events, load_kw=15, sun=0.0, micropython=False, **plant):
    power = site_power(site, make_series(48, load_kw, sun))
    host = node_host(site, micropython=micropython)
    with TransientRun(site, power, START + 12 * 3600, Scenario(events, Plant(**plant)), host) as running:
        running.record = Record()
        running.watchers.append(running.record.add)
        yield running
