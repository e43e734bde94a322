"""Finds values that cannot be true, and interpolates short gaps."""

from dataclasses import replace

import numpy as np

from gateway.common.arrays import Flags, Floats, span_edges
from gateway.common.errors import InputError
from gateway.series.imports.units import Kind, kind_of
from gateway.series.ranges import range_of

# What registers hold for no value, also in tenths and hundredths, and what loggers write.
_NO_VALUE_CODES = (
    *(code / scale for code in (-(2**15), 2**15 - 1, 2**16 - 1) for scale in (1, 10, 100)),
    *(-(2**31), 2**31 - 1, 2**32 - 1, -99, -99.9, 99.9, 999.9, 9999, 9999.9, 99_999, 999_999),
)
_NEAR_A_CODE = 2 / 3  # of it
_COLDEST_AIR_C, _HOTTEST_AIR_C = -90, 70  # a common probe says 85 when it has no reading
_MOST_FAULTY = 0.2  # more of a column out of range is a wrong unit or sign
# A spike exceeds the highest sustained level by both this factor and this margin.
_SPIKES: dict[Kind, tuple[float, float]] = {
    "power": (4, 5),
    "speed": (2.5, 15),
    "light": (1.5, 600),
    "yield": (1.5, 0.6),
}
_BRIEF_S, _BRIEF_FACTOR = 900, 2.5  # in shorter steps a kettle or a motor is no fault
_TEMPERATURE_JUMP_K = 15
# This far above any sustained level, a few values are faults even if they recur or come in a row.
_GROSS_FACTOR, _GROSS_MARGIN_KW, _LEAST_BASE_KW = 50, 100, 0.2
_MOST_GROSS_ROWS, _MOST_GROSS_SHARE = 6, 0.01


def no_value_codes(values: Floats) -> Flags:
    """Flag the values that are a logger's code for "no value".

    A code counts as a true value if other values come close to it, or many lie beyond it. A few beyond it are
    faults too.
    """
    coded = np.isin(values, _NO_VALUE_CODES)
    if not coded.any():
        return coded
    others = np.unique(values[~coded & ~np.isnan(values)])
    for code in np.unique(values[coded]) if len(others) else ():
        shares = others / code
        is_approached = ((shares >= _NEAR_A_CODE) & (shares <= 1)).any()
        if is_approached or np.quantile(shares, 0.9, method="lower") > 1:
            coded[values == code] = False
    return coded


def impossible(column: str, values: Floats) -> tuple[Flags, Flags]:
    """Flag the values that are too high, and those too low.

    Raises InputError if there are so many that the unit or sign must be wrong.
    """
    limits, known = range_of(column), values[~np.isnan(values)]
    if kind_of(column) == "temperature":
        limits = replace(limits, lowest=_COLDEST_AIR_C, highest=_HOTTEST_AIR_C)
    peak = float(np.quantile(known, 0.98, method="lower"))
    high, low = values > limits.highest, values < limits.lowest_offset(peak)
    if high.sum() > max(2, _MOST_FAULTY * np.count_nonzero(known)):
        raise InputError(
            f"{column} is often above its limit of {limits.highest:,}, up to {known.max():,.6g}. "
            "Give the column's true unit with --column, or its code for no value with --missing"
        )
    if low.sum() > (values > limits.lowest).sum():
        raise InputError(
            f"{column} is mostly below {limits.lowest:g}. If its sign is reversed, give "
            f'--column "{column}=-NAME"; if that is a code for no value, give it with --missing'
        )
    return high, low


def spikes(column: str, values: Floats, step_s: float) -> Flags:
    """Flag one or two values far outside the rest of the column. True peaks last, or recur."""
    kind = kind_of(column)
    found = np.zeros(len(values), dtype=bool)
    known = ~np.isnan(values)
    seen = values[known]
    if len(seen) < 12:
        return found
    if kind == "temperature":
        # What is left when every peak, and every dip, of one or two values is levelled.
        padded = np.pad(seen, 2, "reflect")
        above = seen - _of_three(np.maximum, _of_three(np.minimum, padded))
        below = _of_three(np.minimum, _of_three(np.maximum, padded)) - seen
        found[known] = np.maximum(above, below) > _TEMPERATURE_JUMP_K
        return found
    if kind == "power":
        found[known] = _gross(seen)
        seen = values[known & ~found]
    lasting = _of_three(np.minimum, seen)
    # The third highest stands in for the quantile where there are few rows.
    recurring = min(np.quantile(seen, 0.98, method="lower"), np.partition(seen, -3)[-3])
    level = max(np.quantile(lasting, 0.9995, method="higher"), recurring)
    factor, margin = _SPIKES[kind]
    if kind == "power" and step_s < _BRIEF_S:
        factor *= _BRIEF_FACTOR
    return found | (values > max(factor * level, level + margin)) if level > 0 else found


def _gross(kw: Floats) -> Flags:
    base = _of_three(np.minimum, _of_three(np.minimum, _of_three(np.minimum, kw))).max()  # lasts seven rows
    gross = kw > max(_GROSS_FACTOR * base, base + _GROSS_MARGIN_KW)
    is_rare = gross.sum() <= max(_MOST_GROSS_ROWS, _MOST_GROSS_SHARE * len(kw))
    return gross & (is_rare and base >= _LEAST_BASE_KW)


def _of_three(pick: np.ufunc, values: Floats) -> Floats:
    return pick(pick(values[:-2], values[1:-1]), values[2:])


def bridged(values: Floats, most_steps: int) -> tuple[Floats, Flags]:
    """Return the values with gaps of up to `most_steps` interpolated linearly, and flags for those rows."""
    missing = np.isnan(values)
    begins, ends = span_edges(missing)
    short = (ends - begins <= most_steps) & (begins > 0) & (ends < len(values))
    filled = np.zeros(len(values), dtype=bool)
    if not short.any():
        return values, filled
    filled[missing] = np.repeat(short, ends - begins)
    sides = np.unique(np.concatenate((begins[short] - 1, ends[short])))
    values = values.copy()
    values[filled] = np.interp(np.flatnonzero(filled), sides, values[sides])
    return values, filled
