"""From the readings of a cumulative meter to power, through resets and glitches."""

from dataclasses import dataclass

import numpy as np

from gateway.arrays import Flags, Floats, Ints

_RISING_SHARE = 0.8  # a counter that starts again each day still rises on most rows
_ENOUGH_CHANGES = 8
_RESET_SHARE = 0.9  # a fall to below this share of the reading is a new start
_LONGEST_GLITCH_ROWS = 500
_SHORT_DIP_ROWS = 5
_GLITCH_RATE = 3  # times the usual high rate
_JUMP_RATE, _LEAST_JUMP_KW = 20, 50  # times the third highest rate; a smaller one may be a rare big load
_SHORTEST_S = 60  # readings closer than this say little about a rate


@dataclass(frozen=True)
class Counted:
    edges_s: Ints
    per_hour: Floats  # between one edge and the next; NaN where unknown
    # Rows of the readings given
    glitches: Ints
    resets: Ints
    jumps: Ints


def looks_cumulative(values: Floats) -> bool | None:
    """None where the values rise, but too few to tell."""
    changes = np.diff(values[~np.isnan(values)])
    changes = changes[changes != 0]
    if len(changes) < _ENOUGH_CHANGES:
        return None if (changes < 0).sum() <= 1 else False
    return bool((changes > 0).mean() >= _RISING_SHARE)


def count(times_s: Ints, readings: Floats) -> Counted:
    """`times_s` rises strictly, and `readings`, in kWh, has no gaps."""
    rising = _rising_rates(times_s, readings)
    sudden_kw = _GLITCH_RATE * rising[int(0.9 * (len(rising) - 1))]
    glitch = _glitches(readings, _rate(np.diff(readings), np.diff(times_s)) > sudden_kw)
    rows = np.flatnonzero(~glitch)
    times_s, readings = times_s[rows], readings[rows]
    seconds, gained = np.diff(times_s), np.diff(readings)
    reset = (readings[1:] < _RESET_SHARE * readings[:-1]) & (_rate(readings[1:], seconds) <= sudden_kw)
    gained = np.where(reset, readings[1:], gained)
    most_kw = max(_JUMP_RATE * _rising_rates(times_s, readings)[-3:][0], _LEAST_JUMP_KW)
    jump = (gained < 0) | (_rate(gained, seconds) > most_kw)
    # A counter that is read just as it starts again does not tell what it had gained.
    per_hour = np.where(jump | (reset & (gained == 0)), np.nan, gained * 3600 / seconds)
    return Counted(times_s, per_hour, np.flatnonzero(glitch), rows[1:][reset], rows[1:][jump])


def _rate(gained: Floats, seconds: Ints) -> Floats:
    return gained * 3600 / np.maximum(seconds, _SHORTEST_S)


def _rising_rates(times_s: Ints, readings: Floats) -> Floats:
    """Sorted, and from one reading a minute at most."""
    first = np.append(True, np.diff(times_s // _SHORTEST_S) > 0)
    rates = _rate(np.diff(readings[first]), np.diff(times_s[first]))
    return np.sort(rates[rates > 0]) if (rates > 0).any() else np.zeros(1)


def _glitches(readings: Floats, sudden: Flags) -> Flags:
    """Readings that leave the count and come back to it. `sudden` marks the rises that are too fast."""
    glitch = np.zeros(len(readings), dtype=bool)
    for low in (np.flatnonzero(np.diff(readings) < 0) + 1).tolist():
        if glitch[low] or glitch[low - 1]:
            continue
        high, fall = readings[low - 1], readings[low - 1] - readings[low]
        suspects = []
        later = np.flatnonzero(readings[low : low + _LONGEST_GLITCH_ROWS] >= high)
        if len(later):
            back = low + int(later[0])
            at_once = readings[back] - readings[back - 1] >= fall / 2
            slight = readings[low] >= _RESET_SHARE * high
            if (at_once and (sudden[back - 1] or slight)) or (slight and back - low <= _SHORT_DIP_ROWS):
                suspects.append(range(low, back))
        first = max(0, low - _LONGEST_GLITCH_ROWS)
        earlier = np.flatnonzero((readings[first:low] <= readings[low]) & ~glitch[first:low])
        if len(earlier):
            left = first + int(earlier[-1])
            if sudden[left] and readings[left + 1] - readings[left] >= 0.9 * fall:
                suspects.append(range(left + 1, low))
        if suspects:
            rows = min(suspects, key=len)
            glitch[rows.start : rows.stop] = True
    return glitch
