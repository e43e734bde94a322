"""`mgw emulate`."""

import math
import shutil
import signal
import time
from argparse import ArgumentParser, Namespace
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from gateway.cli.inputs import read_inputs, start_time
from gateway.cli.options import add_json, add_series, add_site, number_in, whole_number_in
from gateway.cli.output import counted, figure, print_json, print_note
from gateway.errors import InputError
from gateway.forecast.forecaster import LOOKS_BACK_S
from gateway.runtime.rehearsal import Rehearsal, Script, publish, staged
from gateway.runtime.sampler import asset_key
from gateway.series.power import SitePower, site_power
from gateway.series.series import Series
from gateway.site.clock import iso_time
from gateway.site.loader import load_site
from gateway.site.model import Site, rehearsal_store
from gateway.store.records import Sample
from gateway.store.store import Store
from plant_emulator.rig import Rig
from plant_emulator.scenario import GATEWAY_FAULTS, Scenario, load_scenario
from plant_emulator.village import synthetic_village

_SYNTHETIC_DAYS = 366
_STEPS_A_TICK = 2  # so that a command takes effect within the gateway's next tick


def add_arguments(parser: ArgumentParser) -> None:
    add_site(parser)
    add_series(parser, required=False)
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
    add_json(parser)


def run(arguments: Namespace) -> None:
    site, series, start_s = _inputs(arguments)
    scenario = load_scenario(arguments.scenario, site) if arguments.scenario else Scenario()
    power = site_power(site, series)
    end_s = min(series.end_s, start_s + round((arguments.days or 1e6) * 86400))
    stop: set[int] = set()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: stop.add(received))
    with staged(site), closing(Rig(site, power, start_s, scenario, site.rehearsal_folder)) as rig:
        _new_store(site, power, start_s)
        spans = [
            (fault.kind, *fault.span_s(start_s)) for fault in scenario.fault if fault.kind in GATEWAY_FAULTS
        ]
        faults = [
            (kind, begin_s, None if math.isinf(until_s) else until_s) for kind, begin_s, until_s in spans
        ]
        devices = {device.name: (repr(device), rig.redirects[device.name]) for device in site.device}
        rehearsal = publish(site, Script(start_s, arguments.warp, devices, faults))
        if arguments.warp == 1:
            rehearsal.set_going()
        if not arguments.json:
            _print_places(site, rehearsal, start_s)
        _play(rig, rehearsal, end_s, stop)
        rehearsal.end()
    _print_result(rig, as_json=arguments.json)


def _inputs(arguments: Namespace) -> tuple[Site, Series, int]:
    site = load_site(arguments.site)
    if not site.device:
        raise InputError(f"{arguments.site}: has no [[device]] to serve. Add one, or use `mgw simulate`.")
    if arguments.series:
        return read_inputs(arguments)
    start_s = start_time(arguments.start, site, arguments.date_order) or int(time.time())
    days = math.ceil(arguments.days or _SYNTHETIC_DAYS) + LOOKS_BACK_S // 86400 + 1
    return (
        site,
        synthetic_village(site, start_s - start_s % 3600 - LOOKS_BACK_S, days, arguments.seed),
        start_s,
    )


def _new_store(site: Site, power: SitePower, start_s: int) -> None:
    """Each rehearsal begins afresh, with the rows before its start as the gateway's history."""
    folder, series = rehearsal_store(site.store_folder), power.series
    Store(folder, site.store.max_mb).close()  # refuses while a gateway still has it
    shutil.rmtree(folder, ignore_errors=True)
    past_rows = (start_s - series.start_s) // series.step_s
    history = [
        Sample(
            series.start_s + row * series.step_s,
            series.step_s,
            {
                asset_key(name, "kw"): float(kw[row])
                for name, kw in power.kw.items()
                if not power.filled[name][row]
            },
        )
        for row in range(max(0, past_rows - LOOKS_BACK_S // series.step_s), past_rows)
    ]
    with closing(Store(folder, site.store.max_mb)) as store:
        store.append([sample for sample in history if sample.values])


def _play(rig: Rig, rehearsal: Rehearsal, end_s: int, stop: set[int]) -> None:
    clock = rehearsal.clock
    step_s = max(1, clock.tick_s // _STEPS_A_TICK)
    while rig.time_s < end_s and not stop:
        behind_s = int(clock.utc_s()) - rig.time_s
        if behind_s >= step_s:
            rig.step(min(behind_s, 4 * step_s, end_s - rig.time_s))
        else:
            time.sleep(min(0.1, (step_s - max(behind_s, 0)) / clock.warp))


def _print_places(site: Site, rehearsal: Rehearsal, start_s: int) -> None:
    start = iso_time(start_s, site.site.timezone)
    print(f"Emulating {site.site.name} from {start}, at warp {rehearsal.clock.warp:g}.")
    for device in rehearsal.redirected(site).device:
        place = f"{device.host}:{device.tcp_port or device.udp_port}" if device.host else device.port
        print(f"  {device.name} ({device.profile}): {place}")
    waits = "" if rehearsal.clock.warp == 1 else " The clock starts when the gateway does."
    print(f"Run `mgw run {site.source} --rehearse` beside it.{waits}", flush=True)


def _print_result(rig: Rig, *, as_json: bool) -> None:
    ledger = rig.ledger
    if as_json:
        totals = {key: value for key, value in asdict(ledger).items() if key != "disobeyed_kwh"}
        writes = {
            name: {"all": twin.writes, "stored": twin.stored_writes} for name, twin in rig.twins.items()
        }
        print_json(
            totals
            | {"unserved_by_load_kwh": rig.unserved_kwh, "soc_range_pct": rig.soc_range_pct, "writes": writes}
        )
        return
    print(
        f"After {figure(ledger.hours)} h: cost {figure(ledger.cost, 2)}, {figure(ledger.fuel_l)} l of fuel, "
        f"{counted(ledger.starts, 'start')}, {figure(ledger.unserved_kwh, 2)} kWh unserved."
    )
    for name, (low, high) in rig.soc_range_pct.items():
        print(f'Battery "{name}" stayed between {figure(low)} and {figure(high)} %.')
    for name, kwh in rig.unserved_kwh.items():
        if kwh >= 0.005:
            print_note(f'load "{name}" went without {figure(kwh, 2)} kWh.')
