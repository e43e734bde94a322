"""`mgw reconfigure`. It only advises: it writes no file and works no switch."""

from argparse import ArgumentParser, Namespace

import numpy as np

from gateway.cli.feeder_flow import identifiers, in_words, not_converged, read_site_feeder, totals
from gateway.cli.options import add_json, add_site
from gateway.cli.output import print_json
from gateway.common.arrays import Flags
from gateway.network.files import naming, network_of
from gateway.network.flow import PowerFlow
from gateway.network.limits import NOTICEABLE_PU
from gateway.network.reconfigure import advise
from gateway.network.topology import Tree, islanded
from gateway.series.wording import counted


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw reconfigure`."""
    add_site(parser)
    add_json(parser)


def run(arguments: Namespace) -> None:
    """Advise which switches of the network to open."""
    site, feeder = read_site_feeder(arguments.site)
    network, now = network_of(site), feeder.branches.closed
    with naming(site.source):
        best = advise(feeder, network)
        if not best.flow.converged[0]:
            solver = PowerFlow(feeder, best.closed)
            raise not_converged(solver.carried_share(feeder.demand, network.slack_voltage_pu))
    tree = Tree(feeder, now)
    present = None if tree.unfed else PowerFlow(feeder).solve(feeder.demand, network.slack_voltage_pu)
    present = present if present and present.converged[0] else None

    def names(chosen: Flags) -> list[int | str]:
        return identifiers(feeder.branches.names, np.flatnonzero(chosen).tolist())

    changes = {"to_open": names(now & ~best.closed), "to_close": names(best.closed & ~now)}
    if arguments.json:
        before = totals(feeder, present) if present else None
        outcome = {**totals(feeder, best.flow), "within_limits": not best.excess, "present": before}
        print_json({"open": names(~best.closed), **changes, **outcome})
        return
    if present:
        print(f"Now: {in_words(feeder, present)}")
    else:
        print(f"Now: {islanded(feeder, tree) if tree.unfed else 'the voltage collapses under this load'}.")
    if any(changes.values()):
        for key, branches in changes.items():
            if branches:
                print(f"{key.replace('_', ' ').capitalize()}: {', '.join(map(str, branches))}")
        print(f"Then: {in_words(feeder, best.flow)}")
        if tree.chords:
            print(f"It now has {counted(len(tree.chords), 'loop')}, and a radial feeder may lose more.")
        print("This is advice. Check the protection settings before you switch.")
    elif now.all():
        print("It has no tie to close, so there is nothing to advise. A branch with is_tie = 1 is one.")
    else:
        print("No better radial state was found. Leave the switches as they are.")
    if best.excess:
        print("No radial state was found that keeps every limit. This one comes nearest.")
    elif not now.all() and (np.abs(best.flow.voltage[:, 0]) < feeder.buses.min_pu - NOTICEABLE_PU).any():
        print("The lower limit is only the default. To make it bind, state min_voltage_pu in [network].")
