"""`mgw emulate`."""

import math
import shlex
import signal
import time
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from gateway.cli import tank_figures
from gateway.cli.emulated_site import EmulatedSite, play, set_up
from gateway.cli.inputs import read_series_for, start_time
from gateway.cli.members import members_of
from gateway.cli.node_hosts import add_micropython, node_host
from gateway.cli.options import add_json, add_series, add_site, number_in, whole_number_in
from gateway.cli.output import figure, print_json, print_note
from gateway.common.errors import InputError
from gateway.forecast.forecaster import LOOKS_BACK_S
from gateway.series.power import site_power
from gateway.series.series import Series
from gateway.series.wording import counted
from gateway.simulation.replay import checked_start
from gateway.site.clock import iso_time
from gateway.site.fleet import is_fleet_file, load_fleet
from gateway.site.loader import load_site
from gateway.site.model import Site
from plant_emulator.rig import Rig
from plant_emulator.scenario import load_scenarios
from plant_emulator.village import synthetic_village

_SYNTHETIC_DAYS = 366


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw emulate`."""
    add_site(parser)
    add_series(parser, "default: a synthetic village, from now")
    parser.add_argument(
        "--days", metavar="N", type=number_in(1e-5, 3660), help="default: to the end of the series"
    )
    parser.add_argument(
        "--warp",
        metavar="N",
        type=number_in(1, 20_000),
        default=1.0,
        help="plant seconds in a real one (default: 1)",
    )
    parser.add_argument("--scenario", metavar="FILE", type=Path, help="faults to act out")
    parser.add_argument(
        "--seed",
        metavar="N",
        type=whole_number_in(0, 10**9),
        default=1,
        help="of the synthetic village (default: 1)",
    )
    parser.add_argument(
        "--dynamic", action="store_true", help="with frequency, voltage and the nodes' own program, at warp 1"
    )
    add_micropython(parser)
    add_json(parser)


def run(arguments: Namespace) -> None:
    """Serve the emulated plant as the site's devices."""
    fleet = load_fleet(arguments.site) if is_fleet_file(arguments.site) else None
    members: list[tuple[Site, Path | None]] = (
        members_of(fleet) if fleet else [(load_site(arguments.site), None)]
    )
    sites = [site for site, _ in members]
    for site in sites:
        if not site.device:
            raise InputError(f"{site.source}: has no [[device]] to serve. Add one, or use `mgw simulate`.")
    dynamic = arguments.dynamic or arguments.micropython
    if dynamic and (fleet or arguments.warp != 1):
        raise InputError("--dynamic is for one site at warp 1. `mgw transient` runs faster than real time.")
    host = node_host(sites[0], micropython=arguments.micropython) if dynamic else None
    series, start_s = _series(members, arguments)
    scenarios = load_scenarios(arguments.scenario, sites, "dynamic" if dynamic else "slow")
    end_s = min(start_s + round((arguments.days or 1e6) * 86400), *(own.end_s for own in series))
    stop: set[int] = set()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: stop.add(received))
    with ExitStack() as stack:
        emulated_sites = {
            site.site.name: stack.enter_context(
                set_up(site, site_power(site, own), start_s, arguments.warp, scenarios[site.site.name], host)
            )
            for site, own in zip(sites, series, strict=True)
        }
        for emulated in () if arguments.json else emulated_sites.values():
            _print_places(emulated)
        play(emulated_sites, fleet.tie if fleet else (), end_s, stop)
    results = {name: _result(emulated.rig) for name, emulated in emulated_sites.items()}
    if arguments.json:
        print_json({"sites": results} if fleet else results[sites[0].site.name])
        return
    for name, emulated in emulated_sites.items():
        _print_result(name, emulated.site, emulated.rig)


def _series(members: list[tuple[Site, Path | None]], arguments: Namespace) -> tuple[list[Series], int]:
    """Each site's series, read or made up, and the start."""
    asked_s = start_time(arguments.start, members[0][0], arguments.date_order)
    paths = [own or arguments.series for _, own in members]
    read = [
        read_series_for(site, path, arguments, asked_s) if path else None
        for (site, _), path in zip(members, paths, strict=True)
    ]
    start_s = asked_s or max((own.start_s for own in read if own), default=int(time.time()) // 60 * 60)
    days = math.ceil(arguments.days or _SYNTHETIC_DAYS) + LOOKS_BACK_S // 86400 + 1
    first_s = start_s - start_s % 3600 - LOOKS_BACK_S
    series = []
    for number, ((site, _), own) in enumerate(zip(members, read, strict=True)):
        series.append(own or synthetic_village(site, first_s, days, arguments.seed + number))
        checked_start(site, series[-1], start_s)
    return series, start_s


def _print_places(emulated: EmulatedSite) -> None:
    site, warp = emulated.site, emulated.rehearsal.clock.warp
    start = iso_time(emulated.rig.start_s, site.site.timezone)
    print(f"Emulating {site.site.name} from {start}, at warp {warp:g}.")
    for device in emulated.rehearsal.redirected(site).device:
        place = f"{device.host}:{device.tcp_port or device.udp_port}" if device.host else device.port
        print(f"  {device.name} ({device.profile}): {place}")
    waits = "" if warp == 1 else " The clock starts when the gateway does."
    print(f"Run `mgw run {shlex.quote(str(site.source))} --rehearse` beside it.{waits}", flush=True)


def _result(rig: Rig) -> dict[str, object]:
    totals = {key: value for key, value in asdict(rig.ledger).items() if key != "disobeyed_kwh"}
    return totals | {
        "unserved_by_load_kwh": rig.unserved_kwh,
        "soc_range_pct": rig.soc_range_pct,
        "tie_kwh": rig.tie_kwh,
        "relay_moves": rig.relay_moves,
        "writes": rig.writes,
    }


def _print_result(name: str, site: Site, rig: Rig) -> None:
    ledger = rig.ledger
    print(
        f"{name} after {figure(ledger.hours)} h: cost {figure(ledger.cost, 2)}, "
        f"{figure(ledger.fuel_l)} l of fuel, {counted(ledger.starts, 'start')}, "
        f"{figure(ledger.unserved_kwh, 2)} kWh unserved."
    )
    for bank, (low, high) in rig.soc_range_pct.items():
        print(f'  Battery "{bank}" stayed between {figure(low)} and {figure(high)} %.')
    for sentence in tank_figures.summaries(site, ledger):
        print(f"  {sentence}")
    for tie, (in_kwh, out_kwh) in rig.tie_kwh.items():
        print(f'  Tie "{tie}" brought {figure(in_kwh)} kWh and took {figure(out_kwh)} kWh away.')
    for load, kwh in rig.unserved_kwh.items():
        if kwh >= 0.005:
            print_note(f'load "{load}" went without {figure(kwh, 2)} kWh.')
