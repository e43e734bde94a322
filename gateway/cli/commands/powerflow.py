"""`mgw powerflow`."""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from gateway.cli.feeder_flow import identifiers, in_words, not_converged, read_site_feeder, totals
from gateway.cli.options import add_json, add_site, number_in
from gateway.cli.output import figure, print_json, print_table
from gateway.common.arrays import Flags
from gateway.common.errors import InputError
from gateway.network.feeder import Feeder
from gateway.network.files import naming, network_of
from gateway.network.flow import Flow, PowerFlow
from gateway.network.topology import fed_tree
from gateway.series.wording import shown
from gateway.site.network import label


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw powerflow`."""
    add_site(parser)
    for verb in ("open", "close"):
        words = f"{verb} these branches for this flow, separated by commas"
        parser.add_argument(f"--{verb}", metavar="BRANCHES", action="append", default=[], help=words)
    parser.add_argument(
        "--scale", metavar="X", type=number_in(0, 1000), default=1.0, help="multiply the bus file's loads"
    )
    add_json(parser)


def run(arguments: Namespace) -> None:
    """Solve the AC power flow of the network."""
    site, feeder = read_site_feeder(arguments.site)
    opened, shut = _named(feeder, arguments.open, "--open"), _named(feeder, arguments.close, "--close")
    if (opened & shut).any():
        raise InputError(
            f"branch {feeder.branches.names[(opened & shut).argmax()]} is in --open and --close."
        )
    closed = (feeder.branches.closed | shut) & ~opened
    demand, held_pu = arguments.scale * feeder.demand, network_of(site).slack_voltage_pu
    with naming(site.source):
        loops = len(fed_tree(feeder, closed).chords)
        solver = PowerFlow(feeder, closed)
        flow = solver.solve(demand, held_pu)
        if not flow.converged[0]:
            raise not_converged(solver.carried_share(demand, held_pu))
    buses, branches = _bus_rows(feeder, flow), _branch_rows(feeder, closed, flow)
    if arguments.json:
        print_json({**totals(feeder, flow), "loops": loops, "buses": buses, "branches": branches})
        return
    for rows in (buses, branches):
        print_table([list(rows[0]), *([_cell(key, value) for key, value in row.items()] for row in rows)])
        print()
    print(f"{site.site.name}, {'meshed' if loops else 'radial'}: {in_words(feeder, flow)}")


def _named(feeder: Feeder, lists: list[str], flag: str) -> Flags:
    names = [name.casefold() for name in feeder.branches.names]
    chosen = np.zeros(len(names), dtype=bool)
    for text in lists:
        for name in [text] if text.casefold() in names else filter(str.strip, text.split(",")):
            if label(name).casefold() not in names:
                raise InputError(f"{flag}: the branch file has no branch {shown(name)}.")
            chosen[names.index(label(name).casefold())] = True
    return chosen


def _bus_rows(feeder: Feeder, flow: Flow) -> list[dict[str, Any]]:
    names = identifiers(feeder.buses.names, range(len(feeder.buses)))
    return [
        {"bus": name, "voltage_pu": abs(voltage), "angle_deg": float(np.angle(voltage, deg=True))}
        for name, voltage in zip(names, flow.voltage[:, 0].tolist(), strict=True)
    ]


def _branch_rows(feeder: Feeder, closed: Flags, flow: Flow) -> list[dict[str, Any]]:
    branches, current = feeder.branches, flow.current[:, 0]
    start, end = branches.tap * flow.voltage[branches.start, 0], flow.voltage[branches.end, 0]
    half = closed * branches.shunt / 2
    sent, received = start * (current + half * start).conj(), end * (current - half * end).conj()
    amperes = np.abs(current) * feeder.amperes
    return [
        {
            "branch": name,
            "closed": bool(closed[row]),
            "p_kw": sent[row].real,
            "q_kvar": sent[row].imag,
            "current_a": amperes[row],
            "loading_pct": 100 * abs(current[row]) / limit if np.isfinite(limit) else None,
            "loss_kw": (sent[row] - received[row]).real,
        }
        for row, (name, limit) in enumerate(
            zip(identifiers(branches.names, range(len(branches))), branches.max_current, strict=True)
        )
    ]


def _cell(key: str, value: object) -> str:
    if isinstance(value, float):
        return figure(value, {"voltage_pu": 4, "angle_deg": 3, "loss_kw": 3}.get(key, 1))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else str(value)
