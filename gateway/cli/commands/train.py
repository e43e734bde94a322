"""`mgw train`."""

import time
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from msgspec.structs import replace
from tqdm import tqdm

from gateway.cli.inputs import read_series_for, start_time
from gateway.cli.live_site import add_store, placed_site
from gateway.cli.options import add_json, add_series, add_site, number_in, whole_number_in
from gateway.cli.output import print_json, print_note, writing
from gateway.common.errors import InputError, PlanningError
from gateway.daemon.tree_job import stored_history
from gateway.forecast.forecast import Forecast
from gateway.forecast.observations import Observations
from gateway.network.placement import with_network_texts
from gateway.secondary.control.planning import optimise_in_time
from gateway.secondary.control.strategies.inputs import levers_of
from gateway.secondary.control.strategies.training_data import history_of
from gateway.secondary.control.strategies.tree_file import Model, encoded
from gateway.secondary.control.strategies.tree_fit import held_out_agreement_pct
from gateway.secondary.control.strategies.tree_text import model_text
from gateway.secondary.control.strategies.tree_trainer import FEWEST_DAYS, LOOKS_BACK_DAYS, TreeTrainer
from gateway.series.power import site_power
from gateway.site.clock import iso_time
from gateway.site.controllers import DEEPEST, MOST_TREES, TREE_KINDS
from gateway.site.model import TANK_KINDS, Site
from gateway.store.history import open_history
from gateway.store.schema import FILE_NAME

_DAY_S, _MOST_DAYS = 86400, 3660


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw train`."""
    add_site(parser)
    add_series(parser, without="without it, the gateway's own history")
    add_store(parser)
    parser.add_argument("--days", metavar="N", type=number_in(1, _MOST_DAYS), help="default: to the end")
    parser.add_argument("--kind", type=str.lower, choices=TREE_KINDS, help="instead of tree_kind")
    parser.add_argument(
        "--depth", metavar="N", type=whole_number_in(1, DEEPEST), help="instead of tree_depth"
    )
    parser.add_argument(
        "--trees", metavar="N", type=whole_number_in(2, MOST_TREES), help="instead of tree_count"
    )
    parser.add_argument("--out", metavar="FILE", type=Path, help="default: model in [controller]")
    add_json(parser)


def run(arguments: Namespace) -> None:
    """Teach the tree controller the optimiser's decisions."""
    site = _site(arguments)
    out = arguments.out or (site.folder / site.controller.model if site.controller.model else None)
    history = _from_series(site, arguments) if arguments.series else _from_store(site, arguments)
    trainer = TreeTrainer(site, optimise_in_time)
    with ExitStack() as files:
        inputs = [arguments.site, *filter(None, [arguments.series])]
        file = out and files.enter_context(writing(out, inputs))
        model = _learnt(trainer, history, str(arguments.series or site.store_folder))
        if file:
            file.write(encoded(model))
    agreement = held_out_agreement_pct(site, list(trainer.training_days.values()))
    text, zone = model_text(model, site.site.timezone), site.site.timezone
    if not out:
        print_note("the model is not saved. Add --out, or model to [controller].")
    if arguments.json:
        span = {"start": iso_time(model.from_s, zone), "end": iso_time(model.until_s, zone)}
        about = {"site": site.site.name, "out": out and str(out), "kind": model.kind, "plans": model.plans}
        print_json(about | span | {"agreement": agreement, "rules": text.splitlines()})
        return
    print(text)
    for lever, found in agreement.items():
        print(
            f"# {lever}: on days held out, on in {found['on_pct']:.1f} % of the optimiser's steps; "
            f"the tree chose the same in {found['same_pct']:.1f} %."
        )
    if out:
        print(f"# Wrote {out}.")


def _site(arguments: Namespace) -> Site:
    if arguments.series and arguments.store:
        raise InputError("--store has no effect with --series. Leave one out.")
    site = placed_site(arguments.site, arguments)
    site = with_network_texts(site)  # and not the controller's files, for it is about to write one
    if not levers_of(site) or not site.load:
        raise InputError(
            f"{arguments.site}: leaves a tree nothing to decide. That takes a [[load]], and a genset, "
            f"{', '.join(TANK_KINDS)}, or a grid with a battery."
        )
    kind = arguments.kind or site.controller.tree_kind
    if arguments.trees and kind == "single":
        raise InputError("--trees has no effect on a single tree. Add --kind bagged, boosted or forest.")
    table = replace(
        site.controller,
        tree_kind=kind,
        tree_depth=arguments.depth or site.controller.tree_depth,
        tree_count=None if kind == "single" else arguments.trees or site.controller.tree_count,
    )
    return replace(site, controller=table)


def _from_series(site: Site, arguments: Namespace) -> Forecast:
    start_s = start_time(arguments.start, site, arguments.date_order)
    series = read_series_for(site, arguments.series, arguments, start_s)
    since_s = series.start_s if start_s is None else start_s
    until_s = min(series.end_s, since_s + round((arguments.days or _MOST_DAYS) * _DAY_S))
    observations = Observations(site, (until_s - since_s) // _DAY_S + 3)
    rows = ((time_s - series.start_s) // series.step_s for time_s in (since_s, until_s))
    observations.observe_rows(site_power(site, series), *rows)
    return history_of(site, observations, since_s, until_s)


def _from_store(site: Site, arguments: Namespace) -> Forecast:
    """By default the last year that it holds."""
    recorded = (site.store_folder / FILE_NAME).exists()
    last_s = (open_history(site.store_folder).last_time_s if recorded else None) or int(time.time())
    span_s = round((arguments.days or LOOKS_BACK_DAYS) * _DAY_S)
    since_s = start_time(arguments.start, site, arguments.date_order) or last_s - span_s
    until_s = min(last_s, since_s + (span_s if arguments.days else _MOST_DAYS * _DAY_S))
    try:
        return stored_history(site, min(since_s, until_s), until_s)
    except InputError as error:
        raise InputError(f"{error} Or train from a --series.") from None


def _learnt(trainer: TreeTrainer, history: Forecast, source: str) -> Model:
    try:
        # With disable=None the bar shows only on a terminal.
        model = trainer.learn(history, partial(tqdm, desc="planning", leave=False, disable=None))
    except PlanningError as error:
        raise InputError(f"The planner gave no plan to learn from: {error}.") from None
    if model is None:
        raise InputError(
            f"{source}: has too little history in that span. A tree needs {FEWEST_DAYS} days "
            "with every load, array and turbine in them."
        )
    return model
