"""Put rows in order, merge duplicates and spread the values over an even grid."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.common.errors import InputError
from gateway.series.dates import DAY_S
from gateway.series.layout import MAX_ROWS
from gateway.series.steps import Steps, find_steps
from gateway.series.wording import duration, repair

MAX_GAP_S = 31 * DAY_S


@dataclass(frozen=True)
class Rows:
    """A file's rows: each one's Unix time, line number and values."""

    times_s: Ints
    lines: Ints
    columns: dict[str, Floats]  # NaN in gaps

    def take(self, rows: Ints | Flags) -> "Rows":
        """Return the given rows only."""
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Rows(self.times_s[rows], self.lines[rows], columns)


@dataclass(frozen=True)
class Limits:
    """The most rows and the longest gap that are accepted."""

    rows: int = MAX_ROWS
    gap_s: int = MAX_GAP_S


def evenly_spaced(
    rows: Rows, repairs: list[str], limits: Limits | None = None, amounts: Collection[str] = ()
) -> tuple[Rows, int]:
    """Return one row per step, and that step in seconds. Raises InputError.

    A row's line is the last one that starts no later. The columns named in `amounts` hold an amount per row,
    such as kWh, and are returned per hour.
    """
    limits = limits or Limits()
    rows = _in_order(rows, repairs)
    is_first = np.append(True, np.diff(rows.times_s) > 0)
    times_s, lines = rows.times_s[is_first], rows.lines[is_first]
    if len(times_s) < 2:
        raise InputError("it has only one time, so its step is unknown. Give at least two rows")
    _check_gaps(times_s, lines, limits.gap_s)
    steps = find_steps(times_s, lines)
    _report_steps(steps, times_s, lines, repairs)
    rows = _merged(Rows(steps.snapped_s[is_first.cumsum() - 1], rows.lines, rows.columns), repairs)
    del times_s, lines
    row_step_s = steps.row_step_s[np.searchsorted(steps.snapped_s, rows.times_s, side="right") - 1]
    if amounts:
        hours = _lengths_s(rows.times_s, row_step_s, steps) / 3600
        per_hour = {name: rows.columns[name] / hours for name in amounts}
        rows = Rows(rows.times_s, rows.lines, rows.columns | per_hour)
    return _on_grid(rows, row_step_s, steps, limits.rows), steps.step_s


def _lengths_s(times_s: Ints, row_step_s: Ints, steps: Steps) -> Ints:
    """Return the time over which each row's amount accumulated. Before a gap it is the usual length."""
    lengths_s = np.diff(times_s, append=times_s[-1] + 2 * row_step_s[-1])
    before_gap = lengths_s >= 1.5 * row_step_s
    usual_s = int(np.median(lengths_s[~before_gap])) if steps.sub_minute.mean() > 0.5 else row_step_s
    return np.where(before_gap, usual_s, lengths_s)


def _in_order(rows: Rows, repairs: list[str]) -> Rows:
    if (np.diff(rows.times_s) >= 0).all():
        return rows
    # A copy of an earlier row is a duplicate, not disorder.
    first = np.sort(np.unique(rows.times_s, return_index=True)[1])
    back = np.diff(rows.times_s[first]) < 0
    if back.any() and back.all():
        repairs.append(f"Reversed {len(rows.lines):,} rows that ran newest first.")
    elif back.any():
        line = int(rows.lines[first[back.argmax() + 1]])
        repairs.append(repair("Sorted", int(back.sum()), "row", "found out of order", line))
    return rows.take(np.argsort(rows.times_s, kind="stable"))


def _check_gaps(times_s: Ints, lines: Ints, longest_s: int) -> None:
    intervals = np.diff(times_s)
    row = int(intervals.argmax())
    # The interval includes the row's own step, and perhaps an hour of daylight saving.
    if intervals[row] > longest_s + 3 * 3600:
        # The side with fewer rows is the likelier mistake.
        odd, other, side = (row, row + 1, "before") if 2 * row + 2 < len(lines) else (row + 1, row, "after")
        raise InputError(
            f"line {lines[odd]} is {duration(int(intervals[row]))} {side} line {lines[other]}, with no row "
            f"between; the longest gap is {duration(longest_s)}. Correct the date, or split the file there"
        )


def _report_steps(steps: Steps, times_s: Ints, lines: Ints, repairs: list[str]) -> None:
    step = duration(steps.step_s)
    on_grid = steps.floor(steps.snapped_s) == steps.snapped_s
    coarse = (steps.row_step_s > steps.step_s) & ~steps.sub_minute
    for verb, rows, how in (
        ("Moved", steps.snapped_s != times_s, f"by seconds onto the {step} step"),
        ("Averaged", steps.sub_minute, "to whole minutes"),
        ("Averaged", ~on_grid & ~steps.sub_minute & ~coarse, f"with a stray time into the {step} step"),
        ("Spread", coarse, f"with a longer step over steps of {step}"),
    ):
        if rows.any():
            repairs.append(repair(verb, int(rows.sum()), "row", how, int(lines[rows].min())))


def _merged(rows: Rows, repairs: list[str]) -> Rows:
    """Return one row per time: the mean of its distinct values, so that a duplicate adds no weight."""
    if np.diff(rows.times_s).all():
        return rows
    times_s, first, group = np.unique(rows.times_s, return_index=True, return_inverse=True)
    columns: dict[str, Floats] = {}
    conflicts = np.zeros(len(times_s), dtype=bool)
    for name, values in rows.columns.items():
        ordered = values[np.lexsort((values, group))]
        distinct = np.append(True, (np.diff(ordered) != 0) | (np.diff(group) != 0)) & ~np.isnan(ordered)
        columns[name] = _weighted_means(
            group[distinct], ordered[distinct], np.ones(distinct.sum()), len(first)
        )
        conflicts |= np.bincount(group[distinct], minlength=len(first)) > 1
    extra = np.append(False, np.diff(group) == 0)
    for verb, found, how in (
        ("Dropped", extra & ~conflicts[group], "with nothing different"),
        ("Averaged", extra & conflicts[group], "with conflicting values"),
    ):
        if found.any():
            repairs.append(repair(verb, int(found.sum()), "duplicate row", how, int(rows.lines[found].min())))
    return Rows(times_s, rows.lines[first], columns)


def _on_grid(rows: Rows, row_step_s: Ints, steps: Steps, most_rows: int) -> Rows:
    """Return time-weighted means, which keep the energy.

    A row holds until the next, or one step into a gap.
    """
    begins, step_s = rows.times_s, steps.step_s
    ends = steps.floor(begins + row_step_s)
    ends[:-1] = np.where(np.diff(begins) < 1.5 * row_step_s[:-1], begins[1:], ends[:-1])
    start_s = int(steps.floor(begins)[0])
    count = int(ends[-1] - start_s) // step_s
    if count > most_rows:
        raise InputError(
            f"at its finest step of {duration(step_s)} it would have {count:,} rows; the limit is "
            f"{most_rows:,}. Use a shorter period or a longer step"
        )
    grid_s = start_s + step_s * np.arange(count)
    lines = rows.lines[np.maximum(np.searchsorted(begins, grid_s, side="right") - 1, 0)]
    if (ends - begins == step_s).all() and (steps.floor(begins) == begins).all():  # nothing to average
        columns = {name: np.full(count, np.nan) for name in rows.columns}
        for name, values in rows.columns.items():
            columns[name][(begins - start_s) // step_s] = values
        return Rows(grid_s, lines, columns)
    cuts = np.unique(np.concatenate((grid_s, begins, ends)))
    row = np.searchsorted(begins, cuts[:-1], side="right") - 1
    covered = (row >= 0) & (cuts[:-1] < ends[row])
    slot, share = (cuts[:-1] - start_s) // step_s, np.diff(cuts) / step_s
    columns = {}
    for name, values in rows.columns.items():
        known = covered & ~np.isnan(values[row])
        columns[name] = _weighted_means(slot[known], values[row[known]], share[known], count)
    return Rows(grid_s, lines, columns)


def _weighted_means(group: Ints, values: Floats, weights: Floats, groups: int) -> Floats:
    """Return each group's weighted mean, or NaN for a group with no values."""
    total = np.bincount(group, weights, groups)
    sums = np.bincount(group, values * weights, groups)
    return np.divide(sums, total, out=np.full(groups, np.nan), where=total > 0)
