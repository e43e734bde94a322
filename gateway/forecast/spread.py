"""The distribution of forecast errors, fitted on days that the model was not trained on."""

import numpy as np
from msgspec import Struct

from gateway.common.arrays import Floats, Ints
from gateway.forecast.features import Rows
from gateway.forecast.models.linear import fit_quantile, fit_ridge

QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)  # the middles of five equally likely parts
_PENALTY = 30
_USUAL_QUANTILES = np.array([-1.35, -0.5, 0, 0.5, 1.4, 0])  # in usual errors; the last is for the mean
# The share of each that a term gives: constant, four fadings, two of volatility, room below, room above.
_USUAL = np.outer(_USUAL_QUANTILES, [0.3, -0.3, -0.15, 0, 0, 0.15, 0.55, 0, 0])
# Few examples are days ahead, too few to show against the penalty how the spread grows by then.
_DAYS_AHEAD = np.outer(_USUAL_QUANTILES, [0.2, 0, 0, 0, -0.22, 0, 0, 0, 0])
_USUAL_COHERENCE = 0.7


class Spread(Struct, frozen=True):
    """A linear model of the error quantiles around a forecast."""

    weights: Floats  # [QUANTILES and the mean, term]
    coherence: float  # the share of a day's errors that does not cancel in its energy

    def departures(self, rows: Rows, median: Floats) -> Floats:
        """Return [QUANTILES and the mean, row] in units of `scale_kw`. The band always holds the forecast."""
        found = self.weights @ _terms(rows, median).T
        found[:-1].sort(axis=0)
        found[0], found[-2] = np.minimum(found[0], 0), np.maximum(found[-2], 0)
        return median + found


USUAL_SPREAD = Spread(_USUAL, _USUAL_COHERENCE)


def fit_spread(rows: Rows, median: Floats, outcome: Floats, day: Ints, weight: Floats) -> Spread:
    """Fit the spread to the errors `outcome - median`, in units of `scale_kw`, by quantile regression."""
    terms, error = _terms(rows, median), outcome - median
    weights = _USUAL + _DAYS_AHEAD
    for own, quantile in zip(weights, QUANTILES, strict=False):
        own += fit_quantile(
            terms, error - terms @ own, weight, _PENALTY, quantile, intercept=False, rounds=5
        ).coefficients
        # The penalty biases the fit, so its constant is then set to leave exactly that share below.
        left_over = error - terms @ own
        order = left_over.argsort()
        own[0] += np.interp(quantile, weight[order].cumsum() / weight.sum(), left_over[order])
    by_energy = weight * rows.scale_kw / rows.scale_kw.mean()
    weights[-1] = fit_ridge(terms, error, by_energy, 10 * _PENALTY, intercept=False).coefficients
    error_kw = (error - terms @ weights[-1]) * rows.scale_kw * weight
    coherence = np.abs(np.bincount(day, error_kw)).sum() / (np.abs(error_kw).sum() + 1e-12)
    return Spread(weights, float(coherence))


def _terms(rows: Rows, median: Floats) -> Floats:
    room = np.clip(((rows.range_kw.T - rows.usual_kw) / rows.scale_kw - median) * [[-1], [1]], -1, 4)
    return np.column_stack(
        (np.ones(len(rows)), rows.fading, rows.volatility, (room * (1 - rows.fading[:, 0])).T)
    )
