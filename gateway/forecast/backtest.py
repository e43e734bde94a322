"""Forecasts of a day from each local midnight of a series, and their scores."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np

from gateway.common.arrays import Flags, Floats
from gateway.forecast.forecast import Timeline
from gateway.forecast.forecaster import Forecaster
from gateway.forecast.history import SLOT_S
from gateway.forecast.learnt import Learnt
from gateway.forecast.schedule import Schedule
from gateway.series.power import SitePower
from gateway.series.series import Series
from gateway.series.sun import sun_height
from gateway.site.clock import local_time
from gateway.site.model import Site

CHOSEN, YESTERDAY = "chosen", "same hour yesterday"


@dataclass(frozen=True)
class Score:
    """One model's forecast errors for one asset."""

    mae: float  # in the asset's unit
    ratio: float | None  # to the MAE of YESTERDAY
    rmse: float
    mape_pct: float | None  # for loads
    coverage_pct: float | None  # of the 10-90 % band; for PV, while the sun is up


def midnights_s(series: Series, zone: str, after_days: int) -> list[int]:
    """Return the local midnights, in Unix seconds, that begin each day to forecast and end the last."""
    start = local_time(series.start_s, zone)
    # On the wall clock, so that a clock change in the first days does not cost a day.
    first = start.replace(tzinfo=None) + timedelta(days=after_days)
    day = first.date() + timedelta(days=first.time() > time())
    found: list[int] = []
    while not found or found[-1] <= series.end_s - series.step_s:
        found.append(int(datetime.combine(day, time(), start.tzinfo).timestamp()))
        day += timedelta(days=1)
    return found


class Backtest:
    """A replay of a series through the forecaster, which gets each row only after that row has ended."""

    def __init__(
        self, site: Site, power: SitePower, midnights: list[int], every_days: int | None, days_ahead: int = 1
    ) -> None:
        """With `days_ahead` at 1, the day that is forecast begins at that midnight."""
        self._site, self._power, self.days_ahead = site, power, days_ahead
        self._days = list(zip(midnights, midnights[days_ahead - 1 :], midnights[days_ahead:], strict=False))
        self._schedule = Schedule(power.series.start_s, every_days)
        self.rows = range(self._row_from(midnights[days_ahead - 1]), self._row_from(midnights[-1]))
        self.forecaster = Forecaster(site)
        self._models = (CHOSEN, *site.forecast.models)
        self._candidates: dict[str, list[Learnt]] = {}  # of each asset that has had enough days
        # [model, low | median | high, row]
        self._kw = {name: np.zeros((len(self._models), 3, len(self.rows)), np.float32) for name in power.kw}

    def __len__(self) -> int:
        return len(self._days)

    def run(self) -> Iterator[None]:
        """Forecast each day in turn, retraining when due, and yield after each day."""
        series, forecaster, observed = self._power.series, self.forecaster, 0
        names = self._site.forecast.models
        for midnight_s, begin_s, end_s in self._days:
            ended = (midnight_s - series.start_s) // series.step_s  # a row that spans midnight has not
            forecaster.observations.observe_rows(self._power, observed, ended)
            observed = ended
            if self._schedule.is_due(midnight_s):
                for name, selection in forecaster.retrain(midnight_s).items():
                    self._candidates[name] = [selection.candidate(model) for model in names]
            first, end = self._row_from(begin_s), self._row_from(end_s)
            line = Timeline(series.start_s + first * series.step_s, series.step_s, end - first)
            for name, kw in self._kw.items() if line.steps else ():
                found = forecaster.quantiles(
                    name, line, midnight_s, alternatives=self._candidates.get(name, ())
                )
                # Until there are candidates, the one model stands for each.
                kw[..., first - self.rows.start : end - self.rows.start] = [
                    (each.parts_kw[0], each.median_kw, each.parts_kw[-1]) for each in found
                ]
            yield

    def chosen_kw(self, name: str) -> Floats:
        """Return the selected model's forecast for an asset, indexed [low | median | high, row]."""
        return self._kw[name][0]

    def scores(self, name: str) -> dict[str, Score]:
        """Return an asset's scores by model, or nothing if no row can be scored.

        A row is scored if it was measured, and so was its time on the day before the forecast.
        """
        series, kind = self._power.series, self.forecaster.learnt[name].kind
        measured_kw = np.where(self._power.filled[name], np.nan, self._power.kw[name])
        rows = np.array(self.rows)
        before = rows - round(self.days_ahead * 86400 / series.step_s)
        actual_kw, yesterday_kw = (
            measured_kw[rows],
            np.where(before >= 0, measured_kw[np.maximum(before, 0)], np.nan),
        )
        scored = ~np.isnan(actual_kw + yesterday_kw)
        if not scored.any():
            return {}
        counts, yesterdays_kw = scored.copy(), np.abs(yesterday_kw - actual_kw)[scored].mean()
        if kind == "pv":
            place = self._site.site
            counts &= (
                sun_height(series.start_s + (rows + 0.5) * series.step_s, place.latitude, place.longitude) > 0
            )

        def score(kw: Floats, band_kw: Floats | None = None) -> Score:
            error_kw, flowing = np.abs(kw - actual_kw), scored & (actual_kw > 0)
            has_mape = kind == "load" and flowing.any()
            return Score(
                float(error_kw[scored].mean()),
                float(error_kw[scored].mean() / yesterdays_kw) if yesterdays_kw else None,
                float(np.sqrt((error_kw[scored] ** 2).mean())),
                100 * float((error_kw[flowing] / actual_kw[flowing]).mean()) if has_mape else None,
                None if band_kw is None else _coverage_pct(actual_kw, band_kw, counts, series.step_s),
            )

        models = self._models if name in self._candidates else [CHOSEN]
        by_model = zip(models, self._kw[name], strict=False)
        return {YESTERDAY: score(yesterday_kw)} | {model: score(kw[1], kw[::2]) for model, kw in by_model}

    def _row_from(self, time_s: int) -> int:
        series = self._power.series
        return min(-((series.start_s - time_s) // series.step_s), len(series))


def _coverage_pct(actual_kw: Floats, band_kw: Floats, counts: Flags, step_s: int) -> float | None:
    """Return the percentage of values in the band.

    The band is for a quarter of an hour, so finer rows are averaged to that.
    """
    group = np.flatnonzero(counts) // max(1, SLOT_S // step_s)
    if not len(group):
        return None
    actual, low, high = (np.bincount(group, kw[counts].astype(np.float32)) for kw in (actual_kw, *band_kw))
    return 100 * float(((low <= actual) & (actual <= high))[np.bincount(group) > 0].mean())
