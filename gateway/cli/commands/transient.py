"""`mgw transient`."""

import csv
import math
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TextIO

from msgspec.structs import replace

from gateway.cli.inputs import read_series_for, start_time
from gateway.cli.node_hosts import add_micropython, node_host
from gateway.cli.options import add_json, add_series, add_site, whole_number_in
from gateway.cli.output import figure, print_json, writing
from gateway.cli.transient_run import Outcome, TransientRun
from gateway.common.errors import InputError
from gateway.series.power import site_power
from gateway.series.wording import counted
from gateway.simulation.replay import checked_start
from gateway.site.loader import load_site
from gateway.site.model import Site
from gateway.store.cells import text_cell
from plant_emulator.dynamics.switchyard import Switchyard
from plant_emulator.scenario import load_scenario
from plant_emulator.village import synthetic_village

_EVENING = "2026-06-01T19:00"
_BEFORE_AND_AFTER_S = 120
_LONGEST_S = 86400


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw transient`."""
    add_site(parser)
    parser.add_argument("--scenario", metavar="FILE", type=Path, help="what happens, and when")
    parser.add_argument(
        "--seconds",
        metavar="N",
        type=whole_number_in(1, _LONGEST_S),
        help="default: until two minutes after the scenario's last change",
    )
    add_series(parser, "default: an evening in a synthetic village")
    parser.add_argument("--trace", metavar="CSV", type=Path, help="write a row for each 0.05 s")
    add_micropython(parser)
    add_json(parser)


def run(arguments: Namespace) -> None:
    """Act out seconds of frequency and voltage, with the nodes and the gateway."""
    site = load_site(arguments.site)
    site = replace(site, site=replace(site.site, mode="control"), sync=None)  # it commands only the emulator
    scenario = load_scenario(arguments.scenario, site, "transient")
    changes_s = [time_s for fault in scenario.fault for time_s in fault.span_s(0) if time_s < math.inf]
    seconds = arguments.seconds or math.ceil(max(changes_s, default=0)) + _BEFORE_AND_AFTER_S
    if seconds > _LONGEST_S:
        raise InputError(
            f"{arguments.scenario}: lasts more than a day. Give --seconds, or use `mgw emulate`."
        )
    start_s = start_time(
        arguments.start or (None if arguments.series else _EVENING), site, arguments.date_order
    )
    if arguments.series:
        series = read_series_for(site, arguments.series, arguments, start_s)
    else:
        assert start_s is not None
        series = synthetic_village(site, start_s - start_s % 3600, 2, 1)
    start_s = checked_start(site, series, start_s)
    if start_s + seconds >= series.end_s:
        raise InputError(f"{arguments.series}: ends before the {seconds} s do. Start earlier, or give fewer.")
    with ExitStack() as stack:
        host = node_host(site, micropython=arguments.micropython)
        simulation = stack.enter_context(
            TransientRun(site, site_power(site, series), start_s, scenario, host)
        )
        if arguments.trace:
            inputs = filter(None, (site.source, arguments.scenario, arguments.series))
            simulation.watchers.append(
                _Trace(site, simulation, stack.enter_context(writing(arguments.trace, inputs))).add
            )
        simulation.run(seconds)
        outcome = simulation.outcome()
    if arguments.json:
        print_json(asdict(outcome))
    else:
        _print(outcome)


class _Trace:
    def __init__(self, site: Site, simulation: TransientRun, file: TextIO) -> None:
        self._site, self._simulation, self._writer = site, simulation, csv.writer(file, lineterminator="\n")
        named = [*(f"{name}_kw" for name in site.asset_names), *(f"{b.name}_soc_pct" for b in site.battery)]
        self._writer.writerow(["time_s", "mode", "frequency_hz", "voltage_v", *map(text_cell, named)])

    def add(self, switchyard: Switchyard) -> None:
        bus, kw = switchyard.bus, switchyard.kw
        values = [
            bus.hz,
            bus.volts,
            *(kw[name] for name in self._site.asset_names),
            *switchyard.soc_pct.values(),
        ]
        self._writer.writerow(
            [round(bus.time_s, 2), self._simulation.mode, *(round(v, 4) + 0.0 for v in values)]
        )


def _print(outcome: Outcome) -> None:
    for event in outcome.events:
        print(f"{event.time_s:6.0f} s  {event.text}")
    if outcome.frequency_hz:
        (low_hz, high_hz), end_hz = outcome.frequency_hz, outcome.end_frequency_hz
        print(
            f"Frequency: {figure(low_hz, 2)} to {figure(high_hz, 2)} Hz, and {figure(end_hz, 2)} at the end."
        )
    print(f"{counted(outcome.blackouts, 'blackout')}, {figure(outcome.dark_s)} s dark.")
    for load, seconds in outcome.unserved_s.items():
        if seconds:
            print(f'Load "{load}" was off for {figure(seconds)} s.')
    for bank, soc_pct in outcome.soc_pct.items():
        print(f'Battery "{bank}" ends at {figure(soc_pct)} %.')
    for closing in outcome.closings:
        apart = (
            f"{closing.slip_hz:+.2f} Hz, {closing.difference_v:+.1f} V and {closing.angle_deg:+.1f} degrees"
        )
        how = "on a dead bus" if closing.dead_bus else f"{apart} apart"
        print(f"The breaker closed at {figure(closing.time_s)} s, {how}.")
