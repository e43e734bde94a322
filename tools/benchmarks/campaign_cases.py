"""The campaign's cases. A seed gives a site, its state, an hour, and two to four faults."""

import json
import random
from dataclasses import dataclass
from functools import cache

import numpy as np
from msgspec.structs import fields, replace

from benchmarks.common import FEBRUARY_S, ROOT
from gateway import load_site
from gateway.series.power import SitePower, site_power
from gateway.series.series import Series
from gateway.site.assets import GRID
from gateway.site.clock import iso_time
from gateway.site.detail import Emulation
from gateway.site.model import Site
from gateway.site.tables import Table
from gateway.site.wiring import wire
from plant_emulator.scenario import Fault, Override, Plant, Scenario
from plant_emulator.village import synthetic_village

LENGTH_S = 1200
# Each kind of site, and the example that it is made from. Seeds take them in turn.
FAMILIES = {
    "victron": "el-espino",
    "deye": "deye-relay",
    "sunspec": "village",
    "nodes": "nodes",
    "victron-relay": "el-espino",
}
_HISTORY_DAYS = 2
_LINK_FAULTS = ("silent", "unplugged", "garbled", "ignores-writes")
_READING_FAULTS = ("frozen", "frozen", "no-value", "spike", "counter-reset")


@dataclass(frozen=True)
class Case:
    """One run. It lasts `length_s` from `start_s`, in UTC."""

    title: str
    site: Site
    power: SitePower
    start_s: int
    scenario: Scenario
    length_s: int = LENGTH_S


def case_for(seed: int) -> Case:
    """The same seed always gives the same case."""
    draw, family = random.Random(seed), list(FAMILIES)[seed % len(FAMILIES)]
    site = _varied(family_site(family), draw, seed)
    start_s = FEBRUARY_S + 86400 * (_HISTORY_DAYS + draw.randrange(300)) + 60 * draw.randrange(1440)
    peak_kw = draw.uniform(0.4, 0.95) * min(
        site.genset[0].rated_kw, sum(b.discharge_kw for b in site.battery)
    )
    power = site_power(site, _series(site, start_s, peak_kw, seed))
    title = (
        f"{family} at {iso_time(start_s, site.site.timezone)}, {site.dispatch.strategy}, "
        f"SoC {'/'.join(f'{bank.start_soc_pct:g}' for bank in site.battery)} %, peak load {peak_kw:.1f} kW, "
        f"min_run_min {site.genset[0].min_run_min:g}, {'noisy' if site.emulator.seed else 'exact'} meters"
        f"{', on a grid' if site.grid else ''}"
    )
    return Case(title, site, power, start_s, _scenario(site, draw))


@cache
def family_site(family: str) -> Site:
    """Its example, with a cool-down that the gateway must keep."""
    site = load_site(ROOT / "config" / f"{FAMILIES[family]}.toml")
    site = replace(site, genset=(replace(site.genset[0], cool_down_s=60),))
    if family != "victron-relay":
        return site
    gx = site.device[0]  # its own relay starts the genset, which has no panel to read
    return replace(
        site,
        genset=(replace(site.genset[0], device=gx.name),),
        device=(replace(gx, units=(*gx.units, ("generator", 1))),),
    )


def _varied(site: Site, draw: random.Random, seed: int) -> Site:
    """Half begin near the floor, and most have short minimum times, so that engines start and stop."""
    soc_pct = draw.uniform(17, 26) if draw.random() < 0.5 else draw.uniform(26, 95)
    banks = tuple(replace(b, soc_initial_pct=round(soc_pct + draw.uniform(-1, 1), 1)) for b in site.battery)
    genset = site.genset[0]
    if draw.random() < 0.7:
        genset = replace(genset, min_run_min=draw.choice((0, 3)), min_stop_min=0)
    strategy = draw.choice(("load-following", "load-following", "cycle-charging", "hysteresis", "optimal"))
    if site.grid and draw.random() < 0.5:
        devices = tuple(device for device in site.device if device.name != site.grid.device)
        site = replace(site, grid=None, device=devices)
    noisy = Emulation(power_noise_pct=1, soc_noise_pct=0.1, seed=seed + 1)
    return replace(
        site,
        battery=banks,
        genset=(genset,),
        dispatch=replace(site.dispatch, strategy=strategy),
        emulator=noisy if draw.random() < 0.7 else Emulation(),
    )


def _series(site: Site, start_s: int, peak_kw: float, seed: int) -> Series:
    """A synthetic village by the minute, with some days of history."""
    first_s = start_s // 3600 * 3600 - 86400 * _HISTORY_DAYS
    hourly, rows = synthetic_village(site, first_s, _HISTORY_DAYS + 1, seed), 1440 * (_HISTORY_DAYS + 1)
    columns = {name: hourly.mean(values, first_s, 60, rows) for name, values in hourly.columns.items()}
    load_kw = columns["load_kw"] * np.random.default_rng(seed).uniform(0.9, 1.1, rows)
    return Series(first_s, 60, columns | {"load_kw": load_kw * peak_kw / load_kw.max()})


def _scenario(site: Site, draw: random.Random) -> Scenario:
    """Most runs lose a source, so that the genset is needed, and half the other faults come near that time.

    At most one mishap is a person's doing, so that no two people contradict each other.
    """
    kinds = [_supply_fault, _engine_fault, _device_fault, _device_fault, _meter_fault, _gateway_fault]
    count, near_s = draw.randint(2, 4), draw.randint(120, 700)
    mishaps = [_lost_source(site, draw, near_s)] if draw.random() < 0.7 else []
    mishaps += [_persons_command(site, draw)] if draw.random() < 0.4 else []
    while len(mishaps) < count:
        fault = draw.choice(kinds)(site, draw)
        is_near = fault.at_s and draw.random() < 0.5
        mishaps.append([replace(fault, at_s=near_s + draw.randint(-90, 120)) if is_near else fault])
    entries = [entry for mishap in mishaps for entry in mishap]
    entries.sort(key=lambda entry: entry.at_s)
    return Scenario(
        tuple(entry for entry in entries if isinstance(entry, Fault)),
        Plant(start_delay_s=draw.choice((5, 20, 40)), loss_pct=draw.choice((0, 2, 4))),
        tuple(entry for entry in entries if isinstance(entry, Override)),
    )


def _at_some_time(draw: random.Random, fault: Fault) -> Fault:
    """A third last to the end."""
    for_s = draw.choice((draw.randint(5, 60), draw.randint(60, 500), None))
    return replace(fault, at_s=draw.randint(30, 800), for_s=for_s)


def _lost_source(site: Site, draw: random.Random, at_s: int) -> list[Fault | Override]:
    """All banks or the largest open, or give little. A grid fails with them."""
    for_s, share = draw.choice((draw.randint(150, 500), None)), draw.choice((0, 0, 0.05))
    banks = draw.choice((site.battery, [max(site.battery, key=lambda bank: bank.size)]))
    limits_kw = {bank.name: round(share * bank.size, 2) for bank in banks} | ({GRID: 0} if site.grid else {})
    return [
        Fault(kind="derated", target=x, limit_kw=kw, at_s=at_s, for_s=for_s) for x, kw in limits_kw.items()
    ]


def _supply_fault(site: Site, draw: random.Random) -> Fault:
    bank = draw.choice(site.battery)
    faults = [
        Fault(kind="derated", target=bank.name, limit_kw=0),
        Fault(kind="derated", target=bank.name, limit_kw=round(draw.uniform(0.05, 0.4) * bank.size, 1)),
        Fault(kind="low-cell", target=bank.name),
        Fault(kind="load-step", target=draw.choice(site.load).name, factor=round(draw.uniform(1.5, 4), 1)),
    ]
    faults += [Fault(kind="derated", target=GRID, limit_kw=0)] * 4 if site.grid else []
    return _at_some_time(draw, draw.choice(faults))


def _engine_fault(site: Site, draw: random.Random) -> Fault:
    kind, name = (
        draw.choice(("no-start", "no-start", "stall", "shutdown", "tank-dry", "runs-on")),
        site.genset[0].name,
    )
    if kind == "runs-on":
        return Fault(kind=kind, target=name, run_on_s=draw.randint(20, 150))
    fault = _at_some_time(draw, Fault(kind=kind, target=name))
    return replace(fault, at_s=0) if kind == "no-start" and draw.random() < 0.5 else fault


def _device_fault(site: Site, draw: random.Random) -> Fault:
    device = draw.choice(site.device)
    kinds = (
        _LINK_FAULTS if device.pin is not None else (*_LINK_FAULTS, *_READING_FAULTS, "restart", "restart")
    )
    fault = _at_some_time(draw, Fault(kind=draw.choice(kinds), target=device.name))
    return replace(fault, for_s=draw.randint(20, 90)) if fault.kind == "restart" else fault


def _meter_fault(site: Site, draw: random.Random) -> Fault:
    asset = draw.choice(sorted(wire(site).meter_points))
    faults = [
        Fault(kind="reversed", target=asset),
        Fault(kind="scaled", target=asset, factor=draw.choice((0, 0.1, 0.5, 2))),
        Fault(kind="soc-glitch", target=draw.choice(site.battery).name, soc_pct=draw.choice((0, 0, 50, 100))),
        Fault(kind="pv-includes-battery", target=site.pv[0].name),
    ]
    return _at_some_time(draw, draw.choice(faults))


def _gateway_fault(site: Site, draw: random.Random) -> Fault:
    kind = draw.choice(("gateway-dead", "gateway-dead", "clock-step", "planner-crash", "disk-full"))
    offset_s = draw.choice((-86400, -3600, 3600, 365 * 86400)) if kind == "clock-step" else None
    fault = _at_some_time(draw, Fault(kind=kind, offset_s=offset_s))
    return replace(fault, for_s=draw.randint(5, 120)) if kind == "gateway-dead" else fault


def _persons_command(site: Site, draw: random.Random) -> list[Fault | Override]:
    genset, wiring = site.genset[0].name, wire(site)
    at_s, for_s, pause_s = draw.randint(30, 600), draw.randint(120, 400), draw.randint(70, 120)
    start = Override(asset=genset, action="start", at_s=at_s, for_s=for_s)
    stop = replace(start, action="stop")
    commands: list[list[Fault | Override]] = [
        [start],
        [stop],
        [
            start,
            replace(stop, at_s=at_s + for_s, for_s=pause_s),
            replace(start, at_s=at_s + for_s + pause_s),
            Fault(kind="runs-on", target=genset, run_on_s=100),
        ],
        [Fault(kind="hand-stop", target=genset, at_s=at_s, for_s=for_s)],
        [Fault(kind="hand-start", target=genset, at_s=at_s, for_s=for_s)],
    ]
    commands += [
        [replace(start, asset=x.name, action="shed")] for x in site.load[-1:] if x.name in wiring.switches
    ]
    if (switch := wiring.switches[genset]) == site.battery[0].device:
        kinds = ("remote-start", "auto-start-off")
        commands += [[Fault(kind=kind, target=switch, at_s=at_s, for_s=for_s)] for kind in kinds]
    return draw.choice(commands)


def scenario_file(scenario: Scenario) -> str:
    """As `mgw simulate --scenario` reads it."""
    tables: list[tuple[str, Table]] = [("[plant]", scenario.plant)]
    tables += [("[[fault]]", fault) for fault in scenario.fault]
    tables += [("[[override]]", asked) for asked in scenario.override]
    lines = ["format = 1"]
    for heading, table in tables:
        given = [key.name for key in fields(table) if getattr(table, key.name) != key.default]
        lines += ["", heading, *(f"{name} = {json.dumps(getattr(table, name))}" for name in given)]
    return "\n".join(lines) + "\n"
