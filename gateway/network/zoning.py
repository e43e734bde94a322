"""Finds which zone ran in each row of a history, and trains a classifier to predict that from the weather."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.common.errors import InputError
from gateway.network.baselines import error_pct
from gateway.network.classifier import train
from gateway.network.identify import History, identify
from gateway.network.process import Process
from gateway.network.transitions import CLEARLY_BETTER
from gateway.site.values import MINUTES_PER_DAY

_ROUNDS = 2
_FAR_MIN, _FAR_SHARE = 180, 0.1  # a zone this far from its hours must fit better by this of the mean load
_TRIAL_SHARE, _WORTHWHILE = 0.25, 0.9  # the last rows are held out, and their error must fall to this share


def identify_with_weather(process: Process, history: History, step_min: int) -> Process:
    """Return the process fitted to this history.

    Raises InputError. It has a classifier only if that beats the clock on held-out rows.
    """
    unfitted = process.unfitted(step_min)
    if history.weather and len(process.zones) > 1:
        trial: Flags = np.arange(len(history.kw)) >= (1 - _TRIAL_SHARE) * len(history.kw)
        before, after = history.take(~trial), history.take(trial)
        with suppress(InputError):  # some zone has too few rows for this
            by_clock = error_pct(identify(unfitted, before), after)
            if error_pct(_classified(process, unfitted, before), after) < _WORTHWHILE * by_clock:
                return _classified(process, unfitted, history)
    return identify(unfitted, history)


def _classified(given: Process, unfitted: Process, history: History) -> Process:
    by_clock, count = given.zone_by_clock(history.minutes), len(given.zones)
    if given.complete:
        expected_kw = _by_zone_kw(given, history)
    else:  # a mean would be pulled about by the rows of other zones
        own = (history.kw[by_clock == zone] for zone in range(count))
        expected_kw = np.array([[np.median(kw) if len(kw) else np.inf] for kw in own])
    for _ in range(_ROUNDS):
        zones = _best_fitting(given, history, expected_kw)
        fitted = identify(unfitted, history, zones)
        expected_kw = _by_zone_kw(fitted, history)
    return replace(fitted, classifier=train(history.minutes, by_clock, history.weather, zones, count))


def _by_zone_kw(process: Process, history: History) -> Floats:
    rows = (np.full(len(history.kw), zone) for zone in range(len(process.zones)))
    return np.array([process.kw(history.minutes, history.voltage_pu, zones) for zones in rows])


def _best_fitting(process: Process, history: History, expected_kw: Floats) -> Ints:
    """Return the zone that fits each row best. `expected_kw` is [zone, row]."""
    since = (history.minutes - process.starts_min[:, None]) % MINUTES_PER_DAY
    away_min = np.minimum(since - process.lengths_min[:, None] + 1, MINUTES_PER_DAY - since).clip(0)
    error_kw = np.abs(expected_kw - history.kw) * np.where(away_min, 1, CLEARLY_BETTER)
    return (error_kw + _FAR_SHARE * history.kw.mean() * np.minimum(away_min / _FAR_MIN, 1)).argmin(axis=0)
