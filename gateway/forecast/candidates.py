"""The candidate models. Each fits the residual of the usual-day model, so scant data does little harm."""

from collections.abc import Callable

import numpy as np

from gateway.common.arrays import Floats
from gateway.forecast.features import CONTEXT, NAMES, SIGNALS
from gateway.forecast.models.kernel import Kernel, fit_gaussian_process, fit_support_vector
from gateway.forecast.models.linear import Linear, fit_quantile
from gateway.forecast.models.network import Network, fit_network
from gateway.forecast.models.trees import Trees, fit_bagged, fit_boosted, fit_tree
from gateway.forecast.quantity import Kind
from gateway.site.learning import ModelName

Correction = Linear | Trees | Kernel | Network
Fit = Callable[[Kind, Floats, Floats, Floats], Correction]
_KERNEL_LENGTH = 8  # about the distance between two rows of features


def _weights(**by_name: float) -> Floats:
    weights = np.zeros(len(NAMES))
    weights[[NAMES.index(name) for name in by_name]] = list(by_name.values())
    return weights


# The weight of each signal at a new site. docs/methods/forecast.md says where these come from.
USUAL_DAY: dict[Kind, Floats] = {
    "load": _weights(last_day=0.1, weekday_median=0.05, week_median=0.15, median=0.2)
    + _weights(hour_brief=0.2, hour=0.1, hour_lasting=0.05, hours_lasting=0.05, day=0.1)
    + _weights(clipped_hour=0.1, clipped_hours=0.15, clipped_day=0.1)
    + _weights(around_last_day=0.1, around_weekday=0.1, that_weekday=0.1, darker=0.05),
    "pv": _weights(last_day=0.05, median=0.15, default=0.05)
    + _weights(hour_brief=0.2, hour=0.2, hour_lasting=0.1, hours_lasting=0.05)
    + _weights(clipped_hour=0.2, clipped_hours=0.15, clipped_day=0.05, clipped_days=0.05),
    "wind": _weights(week_median=0.1, median=0.25, default=0.05)
    + _weights(hour_brief=0.1, hour=0.2, hour_lasting=0.25, hours_lasting=0.05)
    + _weights(clipped_hour=0.2, clipped_hours=0.1),
}
NO_CORRECTION = Linear(np.zeros(len(NAMES)), 0.0)


def _baseline(**by_name: float) -> Fit:
    return lambda kind, x, y, weight: Linear(_weights(**by_name) - USUAL_DAY[kind], 0.0)


def _ridge(kind: Kind, x: Floats, y: Floats, weight: Floats) -> Linear:
    # With no intercept, as that would carry one season's trend into the next.
    fitted = fit_quantile(x[:, : len(SIGNALS)], y, weight, 400, intercept=False, rounds=4)
    return Linear(np.append(fitted.coefficients, np.zeros(len(CONTEXT))), 0.0)


def _clipped(y: Floats, weight: Floats) -> Floats:
    """Return the target with outliers clipped.

    A least-squares fit of it is a step towards the median, as in Huber's regression.
    """
    usual = weight @ np.abs(y) / weight.sum()
    return 1.6 * np.clip(y, -0.8 * usual, 0.8 * usual)


# All are strongly regularised: the rows of one day are so alike that a year has only a few hundred
# independent samples.
CANDIDATES: dict[ModelName, Fit] = {
    "usual-day": lambda kind, x, y, weight: NO_CORRECTION,
    "last-day": _baseline(last_day=1),
    "same-weekday": _baseline(weekday_median=1),
    "ridge": _ridge,
    "tree": lambda kind, x, y, weight: fit_tree(
        x, _clipped(y, weight), weight, depth=3, leaf_rows=300, bins=16
    ),
    "bagged-trees": lambda kind, x, y, weight: fit_bagged(
        x,
        _clipped(y, weight),
        weight,
        trees=12,
        depth=4,
        leaf_rows=50,
        row_share=0.3,
        feature_share=0.3,
        bins=16,
    ),
    "boosted-trees": lambda kind, x, y, weight: fit_boosted(
        x, _clipped(y, weight), weight, trees=16, depth=3, rate=0.06, leaf_rows=50, row_share=0.3, bins=16
    ),
    "support-vector": lambda kind, x, y, weight: fit_support_vector(
        x, y, weight, length=_KERNEL_LENGTH, cost=0.015, margin=0.1, centres=64, rounds=3
    ),
    "gaussian-process": lambda kind, x, y, weight: fit_gaussian_process(
        x, _clipped(y, weight), weight, length=_KERNEL_LENGTH, noise=60, centres=96
    ),
    "network": lambda kind, x, y, weight: fit_network(
        x, _clipped(y, weight), weight, units=12, steps=250, rate=0.01, penalty=80 / len(x)
    ),
}
