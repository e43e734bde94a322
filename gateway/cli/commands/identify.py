"""`mgw identify`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from gateway.cli.columns import read_columns
from gateway.cli.inputs import start_time
from gateway.cli.options import add_force, add_json, add_series, add_site, number_in
from gateway.cli.output import figure, print_json, print_note, print_table, refuse_existing, writing
from gateway.common.arrays import Floats, Ints
from gateway.common.errors import InputError
from gateway.network.baselines import BASELINES, error_pct
from gateway.network.files import naming
from gateway.network.identify import History
from gateway.network.placement import place
from gateway.network.process import Process, plain_process
from gateway.network.process_file import LONGEST_STEP_MIN, clock, process_text, read_process
from gateway.network.weather import PROCESS_WEATHER, weather_of
from gateway.network.zoning import identify_with_weather
from gateway.series.series import Series
from gateway.series.wording import listed
from gateway.site.assets import Load
from gateway.site.clock import minute_of_day
from gateway.site.loader import load_site
from gateway.site.model import Site
from gateway.site.network import BELIEVED_PU
from gateway.site.values import word
from gateway.store.records import asset_key

_TELLING_SPREAD_PU, _TELLING_DAYS = 0.003, 2
_DAY_S = 86400


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw identify`."""
    add_site(parser)
    add_series(parser, "here, the load's power and voltage, as from `mgw export`")
    parser.add_argument("--load", metavar="NAME", help="the [[load]], if the site has several")
    parser.add_argument(
        "--process", metavar="TOML", type=Path, help="its zones and devices (default: its own)"
    )
    parser.add_argument("--nominal-v", metavar="V", type=number_in(1, 1e6), help="default: from its bus")
    parser.add_argument(
        "--model", type=word, choices=("multi-zone", *BASELINES), help="default: multi-zone; else a baseline"
    )
    parser.add_argument("--out", metavar="TOML", type=Path, help="write the fitted process file")
    add_force(parser)
    add_json(parser)


def run(arguments: Namespace) -> None:
    """Fit a load's dependence on voltage to its history."""
    site = load_site(arguments.site)
    load = _chosen_load(site, arguments.load)
    path = arguments.process or (site.folder / load.process if load and load.process else None)
    process = read_process(path) if path else plain_process()
    if arguments.out:
        refuse_existing(arguments.out, force=arguments.force)
    series = _read(site, load, arguments)
    with naming(arguments.series):
        if series.step_s > 60 * LONGEST_STEP_MIN:
            raise InputError(f"its rows are over {LONGEST_STEP_MIN} minutes apart. Give a finer history")
        step_min = max(process.step_min, series.step_s // 60)
        history, times_s = _history(site, load, series, arguments)
        if baseline := BASELINES.get(arguments.model):
            fitted = baseline(history, step_min)
        else:
            fitted = identify_with_weather(process, history, step_min)
    zones, errors = _zones(fitted, history), _errors(process, history, times_s, step_min)
    inputs = list(fitted.classifier.usual) if fitted.classifier else []
    if arguments.out:
        with writing(arguments.out, (arguments.site, arguments.series)) as file:
            file.write(process_text(fitted))
    for zone in zones:
        if zone["voltage_spread_pu"] < _TELLING_SPREAD_PU:
            print_note(
                f'The voltage barely varies in zone "{zone["name"]}", so its ZIP shares are mostly assumed.'
            )
    if len(times_s) * series.step_s < _TELLING_DAYS * _DAY_S:
        print_note(
            f"With under {_TELLING_DAYS} days of usable rows, the day's own rise and fall cannot be told "
            "from the voltage's effect. The ZIP shares may be far off."
        )
    if arguments.json:
        found = {"zones": zones, "classifier_inputs": inputs, "error_pct": errors}
        print_json({"rows": len(history.kw), "step_min": step_min, **found})
        return
    _print(zones, errors)
    if inputs:
        print(f"The zones follow the time and {listed(inputs)}.")
    elif history.weather and len(fitted.zones) > 1:
        print("The zones follow the clock: the weather did not foretell them better.")


def _chosen_load(site: Site, name: str | None) -> Load | None:
    names = listed([load.name for load in site.load]) or "none"
    if name:
        found = [load for load in site.load if load.name.casefold() == name.casefold()]
        if not found:
            raise InputError(f"--load: {site.source} has no such [[load]]. It has {names}.")
    else:
        found = [load for load in site.load if load.process] or list(site.load)
        if len(found) > 1:
            raise InputError(f"--load is missing. Name one of {names}.")
    return found[0] if found else None


def _read(site: Site, load: Load | None, arguments: Namespace) -> Series:
    if not arguments.series:
        raise InputError("--series is missing. Give a file with time, power_kw and voltage_v.")
    meter = [f"{load.device}."] if load and load.device and not load.reading else []
    power = (*(f"{name}power_kw" for name in meter), "power_kw", load.column if load else "load_kw")
    voltage = (*(f"{name}voltage_v" for name in meter), "voltage_pu", "voltage_v")
    if load:  # an export's own column has the load's sign, and its share of a meter
        power = (asset_key(load.name, "kw"), *power)
    if load and load.bus:  # as a trace of `mgw simulate` names them
        power, voltage = (*power, f"{load.name}_kw"), (*voltage, f"bus_{load.bus}_voltage_pu")
    return read_columns(site, arguments, [power, voltage], PROCESS_WEATHER)


def _history(site: Site, load: Load | None, series: Series, arguments: Namespace) -> tuple[History, Ints]:
    """The rows that were measured while the supply was on, and their times."""
    own = [item for item in series.columns.items() if item[0] not in PROCESS_WEATHER]
    (power_name, kw), (voltage_name, voltage) = sorted(own, key=lambda item: item[0].endswith(("_v", "_pu")))
    if not voltage_name.endswith("_pu"):
        voltage = voltage / (arguments.nominal_v or _nominal_v(site, load, voltage))
    times_s = series.start_s + series.step_s * np.arange(len(series))
    live = (voltage > BELIEVED_PU[0]) & (voltage < BELIEVED_PU[1])
    if live.sum() < (voltage > 0.1).sum() / 2 or not live.any():
        raise InputError(f"{voltage_name} is mostly far from nominal. Check its unit, and --nominal-v")
    usable = live & ~series.filled[power_name] & ~series.filled[voltage_name]
    usable &= times_s >= (start_time(arguments.start, site, arguments.date_order) or 0)
    if not kw[usable].any():
        raise InputError(f"{power_name} shows no load in the usable rows. Check the column, and --start")
    scale = load.scale if load and power_name == load.column else 1.0
    history = History(
        minute_of_day(times_s, site.site.timezone), voltage, scale * kw, weather_of(site, series)
    )
    return history.take(usable), times_s[usable]


def _nominal_v(site: Site, load: Load | None, voltage_v: Floats) -> float:
    """Between lines or to neutral, whichever the meter reads."""
    if not (site.network and load):
        raise InputError(
            "its voltage is in volts, and the load is on no network. Give --nominal-v, such as 230"
        )
    placement = place(site)
    line_v = 1000 * float(placement.feeder.buses.base_kv[placement.outlets[load.name].buses[0]])
    usual_v = float(np.quantile(voltage_v, 0.9))
    return min((line_v, line_v / np.sqrt(3)), key=lambda nominal: abs(usual_v / nominal - 1))


def _zones(process: Process, history: History) -> list[dict[str, Any]]:
    numbers, found = process.expected_zones(history.minutes, history.weather), []
    for number, zone in enumerate(process.zones):
        parts_kw = zone.parts_kw.mean(axis=0)
        shares, own_pu = zone.shares.mean(axis=0).tolist(), history.voltage_pu[numbers == number]
        found.append(
            {
                "name": zone.name,
                "start": clock(zone.start_min),
                "kw": float(parts_kw.sum()),
                "zip": process.shares_of(parts_kw[:, None])[:, 0].tolist(),
                "shares": {device.name: share for device, share in zip(zone.devices, shares, strict=True)},
                "flexible_kw": float(zone.flexible_kw.sum(axis=1).mean()),
                "voltage_spread_pu": float(own_pu.std()) if len(own_pu) else 0.0,
            }
        )
    return found


def _errors(process: Process, history: History, times_s: Ints, step_min: int) -> dict[str, float] | None:
    """On the last day, of models that have not seen it. None if the days before are too few to fit."""
    last = times_s > times_s[-1] - _DAY_S
    if last.all():
        return None
    before = history.take(~last)
    try:
        models = {"multi_zone": identify_with_weather(process, before, step_min)}
    except InputError:
        return None
    models |= {name.replace("-", "_"): baseline(before, step_min) for name, baseline in BASELINES.items()}
    return {name: error_pct(model, history.take(last)) for name, model in models.items()}


def _print(zones: list[dict[str, Any]], errors: dict[str, float] | None) -> None:
    rows = [["zone", "from", "kW", "Z", "I", "P", "flexible kW", "devices' shares"]]
    for zone in zones:
        numbers = [figure(value, 2) for value in (zone["kw"], *zone["zip"], zone["flexible_kw"])]
        devices = ", ".join(f"{name} {share:.2f}" for name, share in zone["shares"].items())
        rows.append([zone["name"], zone["start"], *numbers, devices])
    print_table(rows)
    if errors:
        words = ", ".join(f"{name.replace('_', '-')} {pct:.1f} %" for name, pct in errors.items())
        print(f"\nMean error on the last day, when fitted to the days before: {words}.")
