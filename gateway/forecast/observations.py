"""What a site has measured: each load, array and turbine, and the weather."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.forecast.history import SLOTS, History
from gateway.forecast.outliers import at_present_level, without_outliers
from gateway.forecast.past import Past, available_kw
from gateway.forecast.quantity import clock_s, quantities
from gateway.series.power import SitePower
from gateway.site.learning import WEATHER_COLUMNS
from gateway.site.model import Site

_MOST_WAITING = 2000  # intervals of one quantity


def weather_key(column: str) -> str:
    """Return the key under which a weather column is observed. No asset can have such a name."""
    return f"weather:{column}"


_WEATHER_KEYS = frozenset(map(weather_key, WEATHER_COLUMNS))


class Reading(NamedTuple):
    """The present power, which stands in for slots that have yet to end."""

    slots: range  # since 1970, on the quantity's clock
    kw: float
    limited: bool


class Observations:
    """The recent history of each load, array, turbine and weather column, in quarter hours."""

    def __init__(self, site: Site, days: int) -> None:
        self.quantities, self._place, self._days = quantities(site), site.site, days
        self._histories: dict[tuple[str, bool], History] = {}  # by name, and whether on the local clock
        self._waiting: dict[str, list[tuple[int, int, float, bool]]] = {}  # added in bulk, which is quicker

    def observe(
        self, time_s: int, length_s: int, values: Mapping[str, float], limited: Collection[str] = ()
    ) -> None:
        """Add one interval's means, by asset or weather key. `limited` names what was curtailed or shed."""
        for name, value in values.items():
            if name in self.quantities or name in _WEATHER_KEYS:
                waiting = self._waiting.setdefault(name, [])
                waiting.append((time_s, length_s, value, name in limited))
                if len(waiting) >= _MOST_WAITING:
                    self._take_waiting()

    def observe_rows(self, power: SitePower, first: int, end: int) -> None:
        """Add a series' rows from `first` up to `end`, leaving out the values that fill its gaps."""
        series = power.series
        rows = slice(max(first, end - (self._days + 1) * 86400 // series.step_s, 0), max(end, 0))
        start_s = series.start_s + rows.start * series.step_s
        for name, kw in power.kw.items():
            self.observe_run(
                name, start_s, series.step_s, np.where(power.filled[name][rows], np.nan, kw[rows])
            )
        for column in WEATHER_COLUMNS:
            if column in series.columns:
                filled = series.filled[column][rows] if column in series.filled else False
                values = np.where(filled, np.nan, series.columns[column][rows])
                self.observe_run(weather_key(column), start_s, series.step_s, values)

    def observe_run(self, name: str, start_s: int, step_s: int, values: Floats) -> None:
        """Add one quantity's values at equal steps, with NaN where unknown."""
        steps = np.arange(len(values))
        self._add(name, start_s + step_s * steps, np.full_like(steps, step_s), values, steps < 0)

    def past(
        self, name: str, today: int, days: int, days_ahead: int = 1, reading: Reading | None = None
    ) -> Past:
        """Return an asset's cleaned history for the `days` that end with `today`, a day on its own clock."""
        self._take_waiting()
        quantity, first_day = self.quantities[name], today + 1 - days
        local, shape = quantity.on_local_clock, quantity.shape(first_day, days + days_ahead)
        kw, limited = self._history(name, local).window(today, days)
        is_load = quantity.prior.kind == "load"
        kw = without_outliers(kw) if is_load else np.where(kw > 2 * quantity.most_kw, np.nan, kw)
        if reading:
            slots = np.array(reading.slots) - first_day * SLOTS
            kw.flat[slots], limited.flat[slots] = reading.kw, reading.limited
        weather = {
            column: history.window(today, days)[0]
            for column in WEATHER_COLUMNS
            if (history := self._histories.get((weather_key(column), local)))
        }
        kw = available_kw(kw, limited, shape[:days], quantity.prior)
        return Past(
            quantity.prior,
            quantity.most_kw,
            first_day,
            at_present_level(kw) if is_load else kw,
            shape,
            weather,
            quantity.dark(first_day, len(shape)),
        )

    def _take_waiting(self) -> None:
        waiting, self._waiting = self._waiting, {}
        for name, intervals in waiting.items():
            self._add(name, *map(np.array, zip(*intervals, strict=True)))

    def _add(self, name: str, times_s: Ints, length_s: Ints, values: Floats, limited: Flags) -> None:
        known = np.isfinite(values) & (length_s > 0)
        users = [self.quantities[name]] if name in self.quantities else self.quantities.values()
        for local in {quantity.on_local_clock for quantity in users}:
            times = clock_s(times_s[known], self._place, local=local)
            self._history(name, local).add(times, length_s[known], values[known], limited[known])

    def _history(self, name: str, local: bool) -> History:
        if (name, local) not in self._histories:
            self._histories[name, local] = History(self._days)
        return self._histories[name, local]
