"""Hourly histories whose truth is known, and forecasters that have seen them."""

import numpy as np

from gateway.forecast.forecast import Timeline
from gateway.forecast.forecaster import Forecaster
from support.sites import START, load, make_site

HOUR, DAY = 3600, 86400
EVENINGS_KW = 5 + 4 * np.exp(-(((np.arange(24) - 20) / 2) ** 2))
QUICK = {"models": ["usual-day", "same-weekday", "ridge"]}


def village_kw(days, noise=0.08, seed=0):
    """[day, hour]."""
    return EVENINGS_KW * np.random.default_rng(seed).normal(1, noise, (days, 24))


def with_market(kw):
    """Each Thursday morning."""
    kw = kw.copy()
    kw[3::7, 8:14] += 15
    return kw


def having_seen(kw, limited=False, name="village", **tables):
    forecaster = Forecaster(make_site(**{"load": load(), "forecast": QUICK} | tables))
    for hour, (value, held) in enumerate(np.broadcast(kw, limited)):
        forecaster.observations.observe(START + hour * HOUR, HOUR, {name: value}, [name] * bool(held))
    return forecaster


def from_midnight(forecaster, day, days=1, name="village"):
    line = Timeline(START + day * DAY, HOUR, 24 * days)
    return forecaster.quantiles(name, line, line.start_s)[0]


def error_kw(forecaster, kw, day, days=1):
    return np.abs(from_midnight(forecaster, day, days).median_kw - kw[day : day + days].ravel()).mean()
