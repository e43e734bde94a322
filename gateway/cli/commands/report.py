"""`mgw report`."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace as changed
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from gateway.analytics.savings import Stretch, stretches
from gateway.analytics.totals import change_key, midnight_s, totals
from gateway.analytics.track import QUARTER_S, Track, as_measured, joined, record, sources_of
from gateway.cli.options import number_in
from gateway.cli.output import writing
from gateway.cli.recorded import Record, add_record, opened_record
from gateway.cli.reporting import COMPARED, Recording, add_language, ledger_row, ranked_by, report_words
from gateway.cli.simulation import simulate, with_dispatch
from gateway.common.errors import InputError
from gateway.forecast.forecast import Timeline
from gateway.series.dates import DAY_S
from gateway.series.power import SitePower
from gateway.series.series import Series
from gateway.simulation.replay import control_ticks
from gateway.site.clock import local_time
from gateway.site.controllable import with_abilities
from gateway.site.model import TANK_KINDS, Site
from gateway.web.i18n import Translator
from gateway.web.report import Comparison, report_page
from plant_emulator.ledger import Ledger

_DEFAULT_DAYS, _MOST_DAYS, _LEARNS_FROM_DAYS = 30, 732, 28


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of `mgw report`."""
    add_record(parser, f"{_DEFAULT_DAYS} days before the end", "the last record")
    parser.add_argument(
        "--out", metavar="HTML", type=Path, default=Path("report.html"), help="default: report.html"
    )
    parser.add_argument(
        "--compare-days",
        metavar="N",
        type=number_in(0, _MOST_DAYS),
        default=7.0,
        help="replay the strategies on this many of the last days (default: 7)",
    )
    add_language(parser)


def run(arguments: Namespace) -> None:
    """Write one page with charts of the stored history."""
    with opened_record(arguments) as found, writing(arguments.out, found.inputs) as file:
        site = as_measured(found.site())
        w, span = report_words(arguments.language, site.web, site.site.timezone), _span(site, found)
        recording, doubtful = Recording(site, span), False
        for sample in found.history.samples(span.start_s, found.until_s or span.end_s):
            recording.keep(sample)
            doubtful |= not sample.trusted
        part = recording.part(w("report.measured"), site)
        if (track := _trimmed(part.track)) is None:
            raise InputError(f"{arguments.file}: {_why_empty(found, doubtful=doubtful)}")
        # The weeks before the report, for the replayed forecast to learn from.
        first_s, end_s = span.start_s - _LEARNS_FROM_DAYS * DAY_S, int(track.edges_s[-1])
        before = Track.empty(sources_of(site), first_s, span.start_s)
        record(before, site, found.history.samples(first_s, span.start_s))
        compared = track.between(end_s - round(arguments.compare_days * DAY_S), end_s)
        comparison = _comparison(w, site, compared, joined([before, part.track]))
        file.write(report_page(w, site.site.name, "recorded", comparison, [changed(part, track=track)]))
    print(f"Wrote {arguments.out}.")


def _why_empty(found: Record, *, doubtful: bool) -> str:
    if doubtful or (found.history.last_time_s is None and any(found.history.samples(None, None))):
        return "the clock was in doubt, and a report leaves such records out. `mgw export` has them."
    return "nothing was recorded in that time. Try another --start or --end."


def _span(site: Site, found: Record) -> Timeline:
    """In whole quarters of an hour."""
    zone = site.site.timezone
    end_s = found.until_s or (found.history.last_time_s or 0) + 3600
    start_s = found.since_s or midnight_s(local_time(end_s - _DEFAULT_DAYS * DAY_S, zone).date(), zone)
    start_s = min(start_s, end_s - 1) // QUARTER_S * QUARTER_S
    if end_s - start_s > _MOST_DAYS * DAY_S:
        raise InputError(
            f"--start: a report covers at most {_MOST_DAYS} days. Give a later one, or an --end."
        )
    return Timeline(start_s, QUARTER_S, -((start_s - end_s) // QUARTER_S))


def _trimmed(track: Track) -> Track | None:
    used = np.flatnonzero(track.seconds.any(axis=0))
    return track.between(int(track.edges_s[used[0]]), int(track.edges_s[used[-1] + 1])) if len(used) else None


def _comparison(w: Translator, site: Site, track: Track, known: Track) -> Comparison:
    title, subject = w("report.comparison"), w("report.strategy")
    found = stretches(site, track) if site.genset or site.grid or site.tanks else []
    if not found:
        return Comparison(title, subject, {}, "cost", notes=[w("report.no-comparison")])
    earlier = stretches(site, known.between(0, int(track.edges_s[-1])))
    rows = {
        w.term("strategy", strategy): ledger_row(
            _replayed(with_dispatch(site, strategy=strategy), stretch, earlier) for stretch in found
        )
        for strategy in COMPARED
    }
    sums = [totals(site, stretch.track) for stretch in found]
    recorded: dict[str, float | None] = dict.fromkeys(next(iter(rows.values()))) | {
        "fuel_l": sum(stretch.burnt_l for stretch in found),
        "run_h": sum(each.genset_h or 0.0 for each in sums),
        "co2_kg": sum(each.co2_kg or 0.0 for each in sums),
        "stored_change_kwh": sum(stretch.change_kwh(site.battery) for stretch in found),
    }
    for kind in TANK_KINDS:
        recorded[change_key(kind)] = sum(stretch.change_kwh(getattr(site, kind)) for stretch in found)
    if site.network:
        recorded["loss_kwh"] = sum(each.loss_kwh or 0.0 for each in sums) or None
    span = w.duration(sum(stretch.forecast.timeline.steps for stretch in found) * QUARTER_S)
    last = w.day(found[-1].forecast.timeline.end_s - 1, "full-date")
    notes = [w("report.replayed", span=span, last=last), w("report.stored-note")]
    label = w("strategy.recorded")
    return Comparison(title, subject, {label: recorded} | rows, ranked_by(site), label, notes)


def _replayed(site: Site, stretch: Stretch, earlier: list[Stretch]) -> Ledger:
    """From the recorded SoCs, with tanks that never run dry, and a forecast that knows only the past."""
    line = stretch.forecast.timeline
    first_s = line.start_s - _LEARNS_FROM_DAYS * DAY_S
    rows = (line.end_s - first_s) // QUARTER_S
    kw = {name: np.full(rows, np.nan) for name in stretch.forecast.scenarios_kw}
    for each in (*earlier, stretch):
        places = (each.forecast.timeline.times_s - first_s) // QUARTER_S
        inside = (places >= 0) & (places < rows)
        for name, values in each.forecast.scenarios_kw.items():
            kw[name][places[inside]] = values[0, inside]
    filled, kw = {n: np.isnan(v) for n, v in kw.items()}, {n: np.nan_to_num(v) for n, v in kw.items()}
    series = Series(first_s, QUARTER_S, kw)
    socs_pct = {name: min(max(pct, 0.0), 100.0) for name, pct in stretch.start_soc_pct.items()}
    plant = replace(
        with_abilities(site),
        battery=tuple(replace(bank, soc_initial_pct=socs_pct[bank.name]) for bank in site.battery),
        **{
            kind: tuple(replace(x, soc_initial_pct=socs_pct[x.name]) for x in getattr(site, kind))
            for kind in TANK_KINDS
        },
        genset=tuple(
            replace(g, tank_l=None, fuel_initial_l=None, refuel_every_days=None) for g in site.genset
        ),
        tie=(),
    )
    return simulate(
        plant, SitePower(series, kw, filled), control_ticks(plant, series, line.start_s, None)
    ).ledger
