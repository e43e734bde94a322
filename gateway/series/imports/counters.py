"""Converts the readings of a cumulative meter to power, allowing for resets and glitches."""

from dataclasses import dataclass

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.series.dates import DAY_S

_RISING_SHARE = 0.8  # a counter that starts again each day still rises on most rows
_ENOUGH_CHANGES = 8
_RESET_SHARE = 0.9  # a fall to below this share of the reading is a new start
_LONGEST_GLITCH, _SHORT_DIP = 500, 5  # changes of the reading
_GLITCH_RATE = 3  # times the usual high rate
_JUMP_RATE, _LEAST_JUMP_KW = 20, 50  # times the third highest rate; a smaller one may be a rare big load
_MOST_RECURRING = 5  # times the highest rate that lasts; above it, the third highest is itself a jump
_STEADY_SHARE = 0.1  # a reading that moves by less than this share of itself in a day may be a counter's
_SHORTEST_S = 60  # readings closer than this say little about a rate


@dataclass(frozen=True)
class Counted:
    """The power in kW between a counter's readings, and the rows that needed repair."""

    edges_s: Ints
    per_hour: Floats  # between one edge and the next; NaN where unknown
    # Rows of the readings given
    glitches: Ints
    resets: Ints
    jumps: Ints
    catch_ups: Ints


def looks_cumulative(values: Floats) -> bool | None:
    """Whether the values look like a counter's readings. None if they rise, but are too few to tell."""
    values = values[~np.isnan(values)]
    # A logger may write 0 whenever the meter does not answer.
    changes, answered = (steps[steps != 0] for steps in (np.diff(values), np.diff(values[values != 0])))
    if len(changes) < _ENOUGH_CHANGES:
        return None if (changes < 0).sum() <= 1 else False
    return any(len(c) >= _ENOUGH_CHANGES and (c > 0).mean() >= _RISING_SHARE for c in (changes, answered))


def may_run_both_ways(times_s: Ints, values: Floats) -> bool:
    """Whether values in order of time drift as a net meter's do: little in a day, and far over many rows."""
    known = ~np.isnan(values)
    times_s, values = times_s[known], np.abs(values[known])
    rows = max(24, DAY_S // max(1, int(np.median(np.diff(times_s)))))
    if len(values) < 2 * rows:
        return False
    days = values[: len(values) // rows * rows].reshape(-1, rows)
    low, high = np.quantile(values, [0.02, 0.98])
    is_steady = np.median(np.ptp(days, axis=1)) < _STEADY_SHARE * np.median(values)
    return bool(is_steady and high - low > 10 * np.median(np.abs(np.diff(values))) > 0)


def count(times_s: Ints, readings: Floats) -> Counted:
    """Convert a counter's readings in kWh to power.

    `times_s` must rise strictly, with no gap in `readings`.
    """
    sudden_kw = _GLITCH_RATE * _usual_high_kw(times_s, readings)
    new = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
    sudden = _rate(np.diff(readings), np.diff(times_s)) > sudden_kw
    glitch = np.repeat(_glitches(readings[new], sudden[new[1:] - 1]), np.diff(new, append=len(readings)))
    rows = np.flatnonzero(~glitch)
    most_kw = _most_kw(times_s[rows], readings[rows], sudden_kw / _GLITCH_RATE)
    frozen, caught_up = _frozen(times_s[rows], readings[rows], sudden_kw, most_kw)
    catch_ups, rows = rows[caught_up], rows[~frozen]
    times_s, readings = times_s[rows], readings[rows]
    seconds, gained = np.diff(times_s), np.diff(readings)
    reset = (readings[1:] < _RESET_SHARE * readings[:-1]) & (_rate(readings[1:], seconds) <= sudden_kw)
    gained = np.where(reset, readings[1:], gained)
    jump = (gained < 0) | (_rate(gained, seconds) > most_kw)
    # A counter that is read just as it starts again does not tell what it had gained.
    per_hour = np.where(jump | (reset & (gained == 0)), np.nan, gained * 3600 / seconds)
    return Counted(times_s, per_hour, np.flatnonzero(glitch), rows[1:][reset], rows[1:][jump], catch_ups)


def _rate(gained: Floats, seconds: Ints) -> Floats:
    return gained * 3600 / np.maximum(seconds, _SHORTEST_S)


def _rising_rates(times_s: Ints, readings: Floats) -> Floats:
    """Return the positive rates in kW, from at most one reading a minute."""
    first = np.append(True, np.diff(times_s // _SHORTEST_S) > 0)
    rates = _rate(np.diff(readings[first]), np.diff(times_s[first]))
    return rates[rates > 0] if (rates > 0).any() else np.zeros(1)


def _usual_high_kw(times_s: Ints, readings: Floats) -> float:
    """Return the 90th percentile of the rates, leaving out the returns from 0, which may be many."""
    answered = (readings != 0) | (np.count_nonzero(readings) < 2)
    return float(np.quantile(_rising_rates(times_s[answered], readings[answered]), 0.9, method="lower"))


def _most_kw(times_s: Ints, readings: Floats, usual_high_kw: float) -> float:
    rates = _rising_rates(times_s, readings)
    lasting = np.minimum(rates[1:], rates[:-1]).max(initial=usual_high_kw)
    return float(max(_JUMP_RATE * min(np.sort(rates)[-3:][0], _MOST_RECURRING * lasting), _LEAST_JUMP_KW))


def _frozen(times_s: Ints, readings: Floats, sudden_kw: float, most_kw: float) -> tuple[Flags, Ints]:
    """Return the readings that a logger repeated while the meter ran on, and the rows where it caught up."""
    new = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
    gained, since, until = np.diff(readings[new]), new[:-1], new[1:]
    # Where a counter often rests, a big load may well follow a rest.
    too_fast_kw = most_kw if len(new) < len(readings) / 2 else min(sudden_kw, most_kw)
    too_fast = _rate(gained, times_s[until] - times_s[until - 1]) > too_fast_kw
    caught_up = too_fast & (_rate(gained, times_s[until] - times_s[since]) <= sudden_kw)
    frozen = np.repeat(np.append(caught_up, False), np.diff(new, append=len(readings)))
    frozen[new] = False
    return frozen, until[caught_up]


def _glitches(readings: Floats, sudden: Flags) -> Flags:
    """Flag readings that leave the count and come back to it. `sudden` marks the rises that are too fast."""
    glitch = np.zeros(len(readings), dtype=bool)
    for low in (np.flatnonzero(np.diff(readings) < 0) + 1).tolist():
        if glitch[low] or glitch[low - 1]:
            continue
        high, fall = readings[low - 1], readings[low - 1] - readings[low]
        suspects = []
        later = np.flatnonzero(readings[low : low + _LONGEST_GLITCH] >= high)
        if len(later):
            back = low + int(later[0])
            at_once = readings[back] - readings[back - 1] >= fall / 2
            slight = readings[low] >= _RESET_SHARE * high
            if (at_once and (sudden[back - 1] or slight)) or (slight and back - low <= _SHORT_DIP):
                suspects.append(range(low, back))
        first = max(0, low - _LONGEST_GLITCH)
        earlier = np.flatnonzero((readings[first:low] <= readings[low]) & ~glitch[first:low])
        if len(earlier):
            left = first + int(earlier[-1])
            if sudden[left] and readings[left + 1] - readings[left] >= 0.9 * fall:
                suspects.append(range(left + 1, low))
        if suspects:
            rows = min(suspects, key=len)
            glitch[rows.start : rows.stop] = True
    return glitch
