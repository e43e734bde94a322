"""Find the steps at which rows were recorded, through jitter, stray rows and missing rows."""

from dataclasses import dataclass

import numpy as np

from gateway.common.arrays import Flags, Ints
from gateway.common.errors import InputError
from gateway.series.wording import duration

MAX_STEP_S = 3 * 3600

_RUN = 3  # so many equal intervals in a row are a step; fewer are missing or stray rows
_MAX_JITTER_S = 90
_SUB_MINUTE_S = 45


@dataclass(frozen=True)
class Steps:
    """The grid that the series will have, and how each row relates to it."""

    step_s: int
    phase_s: int  # grid times are phase_s plus a multiple of step_s
    row_step_s: Ints  # the step of the section that each row is in
    snapped_s: Ints  # each row's time without jitter
    sub_minute: Flags  # rows recorded at a step that is not whole minutes

    def floor(self, times_s: Ints) -> Ints:
        """Round times down to the grid."""
        return times_s - (times_s - self.phase_s) % self.step_s


def find_steps(times_s: Ints, lines: Ints) -> Steps:
    """Find the grid for `times_s`, which must be at least two strictly rising times. Raises InputError."""
    sub_minute = _sub_minute(np.diff(times_s))
    row_step_s = _row_steps_s(_nominal(np.diff(times_s)), lines)
    step_s = 60 if sub_minute.any() else int(row_step_s.min())
    centre_s = _centre_s(times_s[row_step_s == row_step_s.min()], step_s)
    phase_s = (centre_s + 29) // 60 * 60
    jitter_s = _wrapped(times_s - centre_s, step_s)
    if sub_minute.any():
        jitter_s, centre_s = _wrapped(times_s, step_s), phase_s
    snaps = ~sub_minute & (np.abs(jitter_s) <= min(_MAX_JITTER_S, step_s // 3))
    snapped_s = np.where(snaps, times_s - jitter_s - centre_s + phase_s, times_s)
    return Steps(step_s, phase_s, row_step_s, np.maximum.accumulate(snapped_s), sub_minute)


def _row_steps_s(nominal: Ints, lines: Ints) -> Ints:
    real = _real(nominal)
    too_long = real & (nominal > MAX_STEP_S)
    if too_long.any():
        row = int(too_long.argmax())
        raise InputError(
            f"line {lines[row]}: rows are {duration(int(nominal[row]))} apart, and the longest step is "
            f"{duration(MAX_STEP_S)}. Use finer data, with the date and time of day on each row"
        )
    # Between sections, and on the last row, the step before still applies.
    latest = np.maximum.accumulate(np.where(real, np.arange(len(real)), real.argmax()))
    return nominal[np.append(latest, latest[-1])]


def _run_lengths(values: Ints | Flags) -> Ints:
    begins = np.flatnonzero(np.concatenate(([True], values[1:] != values[:-1])))
    lengths = np.diff(begins, append=len(values))
    return np.repeat(lengths, lengths)


def _commonest(values: Ints) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _sub_minute(intervals: Ints) -> Flags:
    short = intervals < _SUB_MINUTE_S
    found = short & ((_run_lengths(short) >= _RUN) | short.all())
    usual = _commonest(intervals)
    if 10 <= usual % 60 <= 50 and (intervals == usual).sum() >= max(_RUN, len(intervals) / 2):
        found |= intervals == usual  # such as 90 s
    return np.append(found, False) | np.append(False, found)


def _nominal(intervals: Ints) -> Ints:
    """Return the intervals rounded to whole minutes, and then to a more common one that is close."""
    rounded = np.maximum((intervals + 30) // 60, 1) * 60
    distinct, counts = np.unique(rounded, return_counts=True)
    merged, free = distinct.copy(), np.ones(len(distinct), dtype=bool)
    # Among equally common intervals, the round one is the step.
    for index in np.lexsort((distinct % 300 != 0, -counts)):
        if free[index] and distinct[index] <= MAX_STEP_S + 2 * _MAX_JITTER_S:
            near = free & (np.abs(distinct - distinct[index]) <= min(2 * _MAX_JITTER_S, distinct[index] // 4))
            merged[near], free[near] = distinct[index], False
    return merged[np.searchsorted(distinct, rounded)]


def _real(nominal: Ints) -> Flags:
    """Which intervals are a step, rather than a gap or the distance to a stray row."""
    lengths = _run_lengths(nominal)
    real = lengths >= _RUN
    usual = _commonest(nominal)
    if not real.any() or usual < nominal[real].min():
        real |= nominal == usual
    # Two equal gaps of several rows each, back to back, are unlikely to be chance.
    return real | ((lengths == 2) & (nominal >= 3 * nominal[real].min()) & (nominal <= MAX_STEP_S))


def _wrapped(offsets_s: Ints, step_s: int) -> Ints:
    return (offsets_s + step_s // 2) % step_s - step_s // 2


def _centre_s(times_s: Ints, step_s: int) -> int:
    """Where in the step the rows fall: a median, taken around the circular mean."""
    phases_s, counts = np.unique(times_s % step_s, return_counts=True)
    turn = np.angle((counts * np.exp(2j * np.pi * phases_s / step_s)).sum()) / (2 * np.pi)
    mean_s = round(float(turn) * step_s)
    offsets_s = np.sort(_wrapped(times_s - mean_s, step_s))
    return mean_s + int(offsets_s[len(offsets_s) // 2])
