"""Fill gaps from earlier rows only, so that a simulation never sees the future."""

import numpy as np

from gateway.common.arrays import Flags, Floats
from gateway.common.errors import InputError
from gateway.series.dates import DAY_S
from gateway.series.headers import key
from gateway.series.spacing import MAX_GAP_S, Rows
from gateway.series.wording import counted, duration
from gateway.site.clock import iso_time, minute_of_day

_HOLD_S = 3600
_SUN_COLUMNS = (key("pv_kw_per_kwp"), key("ghi_w_m2"))
_DARK_SHARE = 0.02  # of the held value; less at the same time yesterday means night
_DAYTIME_MIN = (6 * 60, 18 * 60)


def fill_gaps(
    name: str, rows: Rows, step_s: int, timezone: str, repairs: list[str], *, optional: bool = False
) -> tuple[Floats, Flags]:
    """Return the column with its gaps filled, and flags for where they were. A note goes in `repairs`.

    A gap's length is not known until it ends, so every gap starts by holding the last value,
    and goes on with the previous day.
    """
    values = rows.columns[name].copy()
    missing = np.isnan(values)
    if not missing.any():
        return values, missing
    index = np.arange(len(values))
    last_known = np.maximum.accumulate(np.where(missing, -1, index))
    age = index - last_known
    if age.max() * step_s > MAX_GAP_S and not optional:
        line = rows.lines[last_known[age.argmax()] + 1]
        raise InputError(
            f"line {line}: {name} has no values for {duration(int(age.max()) * step_s)} from here; the "
            f"longest gap is {duration(MAX_GAP_S)}. Fill it in, or split the file there"
        )
    is_sun = key(name) in _SUN_COLUMNS
    opening = 0.0 if is_sun else values[missing.argmin()]
    held = np.where(last_known < 0, opening, values[last_known])
    holds = age <= max(1, _HOLD_S // step_s)
    day = round(DAY_S / step_s)
    gaps = np.flatnonzero(missing)
    # Day by day, as a long gap repeats what was filled in the day before.
    for at in np.split(gaps, np.flatnonzero(np.diff(gaps // day)) + 1):
        if at[0] >= day:
            yesterday = values[at - day]
            night = is_sun & (yesterday <= _DARK_SHARE * held[at])
            values[at] = np.where(holds[at] & ~night, held[at], yesterday)
        elif is_sun:
            minute = minute_of_day(rows.times_s[at], timezone)
            daytime = (minute >= _DAYTIME_MIN[0]) & (minute < _DAYTIME_MIN[1])
            values[at] = np.where(holds[at] & daytime, held[at], 0.0)
        else:
            values[at] = held[at]
    count = int((age == 1).sum())
    repairs.append(
        f"Filled {counted(count, 'gap')} in {name}, {counted(len(gaps), 'step')} in all "
        f"({'first ' if count > 1 else ''}at {iso_time(int(rows.times_s[gaps[0]]), timezone)})."
    )
    return values, missing
