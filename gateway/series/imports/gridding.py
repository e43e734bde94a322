"""Converts a file's rows to tracks: means over even steps, in the series' units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.common.errors import InputError
from gateway.series.dates import DAY_S
from gateway.series.imports import cleaning, counters
from gateway.series.imports.clocks import Zone, offsets_s
from gateway.series.imports.mapping import Term
from gateway.series.imports.settings import LIMITS, Settings
from gateway.series.imports.track import Grid, Source, Track
from gateway.series.spacing import Rows, evenly_spaced
from gateway.series.wording import counted, duration, repair, shown

HOUR_S = 3600

_STEPS_S = (60, 300, 900, 1800, HOUR_S)
_JITTER = 1 / 30  # of a step


@dataclass(frozen=True)
class Readings:
    """Values at instants: a counter's, or states that each hold until the next."""

    term: Term
    times_s: Ints
    lines: Ints
    values: Floats

    def take(self, rows: Ints | Flags) -> "Readings":
        """Return the given rows only."""
        return Readings(self.term, self.times_s[rows], self.lines[rows], self.values[rows])

    def in_order(self) -> "Readings":
        """Return the readings sorted by time. Of several at one time, the last is kept."""
        ordered = self.take(np.argsort(self.times_s, kind="stable"))
        return ordered.take(np.diff(ordered.times_s, append=ordered.times_s[-1:] + 1) > 0)


def converted(term: Term, values: Floats) -> Floats:
    """Return a column's values in the series' unit and sign."""
    return (term.sign * values - term.known_unit.zero) * term.known_unit.factor


def interval_tracks(
    rows: Rows, terms: Sequence[Term], source: Source, zone: Zone, *, ends: bool
) -> list[tuple[Term, Track]]:
    """Return each term's track, for values that cover an interval that `ends` or starts at the row's time."""
    amounts = {term.name for term in terms if term.known_unit.is_amount}
    if _is_daily(rows.times_s):
        grid, columns = _from_days(rows, amounts, zone, ends=ends)
        source.notes.append("It has one row per day, so the hours within a day are not measured.")
        rough = np.ones(grid.count, dtype=bool)
        return [(term, Track(grid, converted(term, columns[term.name]), rough)) for term in terms]
    if ends:  # with time running backwards, ends are starts
        rows = Rows(-rows.times_s, rows.lines, rows.columns).take(np.arange(len(rows.lines))[::-1])
    even, step_s = evenly_spaced(rows, source.notes, LIMITS, amounts)
    start_s = -int(even.times_s[-1]) - step_s if ends else int(even.times_s[0])
    grid, order = Grid(start_s, step_s, len(even.lines)), -1 if ends else 1
    return [(term, Track(grid, converted(term, even.columns[term.name][::order]))) for term in terms]


def _is_daily(times_s: Ints) -> bool:
    apart_s = np.abs(np.diff(times_s))
    apart_s = apart_s[apart_s > 0]
    return bool(len(apart_s)) and abs(np.median(apart_s) - DAY_S) <= HOUR_S and apart_s.min() > DAY_S / 2


def _from_days(rows: Rows, amounts: set[str], zone: Zone, *, ends: bool) -> tuple[Grid, dict[str, Floats]]:
    """Spread daily rows over an hourly grid. A day on which the clocks change has 23 or 25 hours."""
    times_s, first, day = np.unique(rows.times_s, return_index=True, return_inverse=True)
    for values in rows.columns.values():
        if (differs := np.abs(values - values[first][day]) > 0).any():
            line, other = rows.lines[differs.argmax()], rows.lines[first[day[differs.argmax()]]]
            raise InputError(
                f"lines {other} and {line} have one date and different values. If a column has the time of "
                "day, give --time-column twice: for the date, and for that"
            )
    other_s = times_s + (-DAY_S if ends else DAY_S)
    other_s += offsets_s(times_s, zone) - offsets_s(other_s, zone)
    begins_s, ends_s = (other_s, times_s) if ends else (times_s, other_s)
    edges_s = np.maximum.accumulate(np.column_stack((begins_s, ends_s)).ravel())
    grid = Grid.over(int(edges_s[0]), int(edges_s[-1]), HOUR_S, int(edges_s[0]) // 60 * 60)
    columns = {}
    for name, values in rows.columns.items():
        days_and_gaps = np.full(len(edges_s) - 1, np.nan)
        days_and_gaps[::2] = values[first] * (HOUR_S / (ends_s - begins_s) if name in amounts else 1)
        columns[name] = grid.means(edges_s, days_and_gaps)
    return grid, columns


def reading_tracks(
    all_readings: Sequence[Readings], source: Source, settings: Settings
) -> list[tuple[Term, Track]]:
    """Return each term's track, for readings taken at instants.

    A reading is written only when it changes, so the last one holds to the end of the file.
    """
    ordered = [readings.in_order() for readings in all_readings]
    step_s = min(_usual_step_s(readings.times_s) for readings in ordered)
    if settings.step_s:
        step_s = min(settings.step_s, HOUR_S)
    ordered = [_without_jitter(readings, step_s) for readings in ordered]
    start_s, end_s = min(int(r.times_s[0]) for r in ordered), max(int(r.times_s[-1]) for r in ordered)
    phases_s = np.concatenate([readings.times_s % step_s for readings in ordered])
    phase_s = int(phases_s[0]) if (phases_s == phases_s[0]).all() and phases_s[0] % 60 == 0 else 0
    only_counters = all(readings.term.energy == "counter" for readings in ordered)
    grid = Grid.over(start_s, end_s + (not only_counters), step_s, phase_s)
    tracks = []
    for readings in ordered:
        if readings.term.energy != "counter":
            tracks.append((readings.term, _held(readings, grid, source, settings)))
            continue
        # One tariff's counter stands still while the other's runs.
        shares = sum(other.term.target == readings.term.target for other in ordered) > 1
        tracks.append((readings.term, _counted(readings, grid, (start_s, end_s) if shares else None, source)))
    return tracks


def _usual_step_s(times_s: Ints) -> int:
    """Return the step that suits most of the time span, rather than most of the rows."""
    apart_s = np.sort(np.diff(times_s))
    if not len(apart_s):
        return HOUR_S
    # Long intervals are gaps or idle periods, and must not outweigh the rows between them.
    spent_s = np.cumsum(np.minimum(apart_s, HOUR_S))
    usual_s = apart_s[np.searchsorted(spent_s, spent_s[-1] / 2)]
    if usual_s in (120, 600, 1200):
        return int(usual_s)
    return next((step_s for step_s in _STEPS_S if step_s >= 0.9 * usual_s), HOUR_S)


def _without_jitter(readings: Readings, step_s: int) -> Readings:
    snapped_s = (readings.times_s + step_s // 2) // step_s * step_s
    near = np.abs(snapped_s - readings.times_s) <= _JITTER * step_s
    if near.mean() < 0.8 or readings.term.energy != "counter":
        return readings
    times_s = np.where(near, snapped_s, readings.times_s)
    return Readings(readings.term, times_s, readings.lines, readings.values).in_order()


def _held(readings: Readings, grid: Grid, source: Source, settings: Settings) -> Track:
    term, times_s = readings.term, readings.times_s
    values = converted(term, readings.values)
    apart_s = float(np.median(np.diff(times_s, append=grid.end_s)))
    if not settings.keep_spikes and (found := cleaning.spikes(term.target, values, apart_s)).any():
        # Before averaging, which would hide a spike in a wrong mean.
        how = f"from {shown(term.name)}"
        source.notes.append(repair("Removed", int(found.sum()), "spike", how, readings.lines[found.argmax()]))
        values[found] = np.nan
    # Only zero stays exactly the same for a day; any other value means that the recorder was off.
    silent = np.flatnonzero((np.diff(times_s, append=grid.end_s) > DAY_S) & (values != 0))
    edges_s = np.insert(np.append(times_s, grid.end_s), silent + 1, times_s[silent] + HOUR_S)
    return Track(grid, grid.means(edges_s, np.insert(values, silent + 1, np.nan)))


def _counted(readings: Readings, grid: Grid, span_s: tuple[int, int] | None, source: Source) -> Track:
    term, name = readings.term, shown(readings.term.name)
    readings = readings.take(~np.isnan(readings.values))
    if len(readings.values) < (1 if span_s else 2):
        raise InputError(f"the counter {name} has fewer than two readings. Export a longer period")
    found = counters.count(readings.times_s, np.abs(readings.values) * term.known_unit.factor)
    for verb, rows, noun, how in (
        ("Dropped", found.glitches, "reading", f"of {name} that left the count and came back"),
        ("Counted on through", found.resets, "reset", f"of {name}"),
        ("Left out", found.jumps, "jump", f"of {name} that no use explains"),
        ("Spread", found.catch_ups, "leap", f"of {name} over the time that it had stood still"),
    ):
        if len(rows):
            source.notes.append(repair(verb, len(rows), noun, how, readings.lines[rows[0]]))
    edges_s, rate = found.edges_s, found.per_hour * term.sign * (-1 if readings.values.sum() < 0 else 1)
    if span_s:
        edges_s, rate = np.concatenate(([span_s[0]], edges_s, [span_s[1]])), np.pad(rate, 1)
    long = (np.diff(edges_s) >= DAY_S - HOUR_S) & (rate != 0)
    if long.any():
        source.notes.append(
            f"Spread the energy of {name} evenly over {counted(int(long.sum()), 'span')} of a day or more "
            f"with no reading; the longest is {duration(int(np.diff(edges_s)[long].max()))}."
        )
    return Track(
        grid, grid.means(edges_s, rate, least_cover=0.1), grid.means(edges_s, long.astype(float)) > 0.5
    )


def add_tracks(source: Source, parts: Sequence[tuple[Term, Track]]) -> None:
    """Add each part to the source's track for its target. Where one part has a gap, so has the sum."""
    for term, track in parts:
        if np.isnan(track.values).all():
            source.notes.append(f"{shown(term.name)} has no values, and was left out.")
            continue
        unit = (
            term.known_unit.name + {"counter": ", a counter", "interval": " per row", None: ""}[term.energy]
        )
        before = source.tracks.get(term.target)
        verb = "Took" if before is None else "Added"
        minus = "minus " * (term.sign < 0)
        source.notes.append(
            f"{verb} {minus}{shown(term.name)} ({unit}) {'to' if before else 'as'} {term.target}."
        )
        if before:
            if term.known_unit.kind != "power" and term.target != "poa_w_m2":
                raise InputError(
                    f"two columns are mapped to {term.target}, which cannot be added up. Keep one"
                )
            track = track.on(before.grid)
            rough = [flags for flags in (before.rough, track.rough) if flags is not None]
            track = Track(before.grid, before.values + track.values, np.any(rough, axis=0) if rough else None)
        source.tracks[term.target] = track
        if term.energy == "counter":
            source.counted.add(term.target)
