"""A persistence forecast of wind power, from how long calm and windy periods have lasted at this site.

A correction to the usual day cannot express that a calm is nearly sure to last an hour while a gale is not.
So each power is replaced by its rank, as a normal score. Scores decay towards their daily cycle at the rate
that the history shows, and are then turned back into powers that the turbine has given.
"""

from statistics import NormalDist

import numpy as np

from gateway.common.arrays import Floats, Ints
from gateway.forecast.history import HOUR_SLOTS, SLOTS
from gateway.forecast.past import Past
from gateway.forecast.spread import QUANTILES

_SHARES = (np.arange(1000) + 0.5) / 1000
_SCORES = np.array([NormalDist().inv_cdf(share) for share in _SHARES])
# The quantiles, and then the middles of twenty equally likely parts, for the mean.
_OUTCOMES = np.interp([*QUANTILES, *(np.arange(20) + 0.5) / 20], _SHARES, _SCORES)[:, None]
_DEFAULT_DAY = (np.arange(SLOTS) + 0.5) / SLOTS
_DEFAULT_LASTS_H = np.array([[8], [40]])  # gusty hours and passing weather, in equal parts
_DEFAULT_WEIGHT_H = 150  # of history, for the shortest lead; longer leads have fewer independent samples
_HARMONICS = np.exp(2j * np.pi * np.outer(np.arange(SLOTS), [1, 2, 3]) / SLOTS)
_TRUSTED_H = 48  # its share against the learnt models fades over this long


def with_persistence(learnt_kw: Floats, past: Past, targets: Ints) -> Floats:
    """Return `Learnt.quantiles_kw` for these positions, blended with the persistence forecast."""
    known = np.flatnonzero(past.known)
    if not len(known):
        return learnt_kw
    kw = np.clip(past.kw.ravel()[known], 0, past.most_kw)
    # One synthetic day keeps every power possible at a site that has not yet measured it.
    default_kw = past.most_kw * _DEFAULT_DAY ** (1 / (past.prior.usual_level or 1) - 1)
    ordered_kw = np.sort(np.append(kw, default_kw))
    ranks = (ordered_kw.searchsorted(kw, "left") + ordered_kw.searchsorted(kw, "right")) / 2
    scores = np.zeros(past.kw.size)
    scores[known] = np.interp(ranks / len(ordered_kw), _SHARES, _SCORES)
    cycle = _daily_cycle(scores.reshape(-1, SLOTS), past)
    off = (scores.reshape(-1, SLOTS) - cycle).ravel() * past.known.ravel()

    leads = np.maximum(targets - known[-1], 0)
    kept = _autocorrelation(off, past, leads)
    unexplained = min(1.0, float((off @ off + 1e-9) / (scores @ scores + 1e-9)))
    outcomes = cycle[targets % SLOTS] + kept * off[known[-1]]
    outcomes = outcomes + _OUTCOMES * np.sqrt(unexplained * (1 - kept**2))
    places = np.interp(outcomes, _SCORES, _SHARES) * len(ordered_kw) - 0.5
    parts_kw, rest_kw = np.split(np.interp(places, np.arange(len(ordered_kw)), ordered_kw), [len(QUANTILES)])
    own_kw = np.vstack((parts_kw, rest_kw.mean(axis=0), parts_kw[len(QUANTILES) // 2]))
    # Where the daily cycle explains most of the wind, the usual day fits it better than a few harmonics do.
    trusted_h = _TRUSTED_H * min(1.0, 2 * _irregular(past)) ** 3
    return learnt_kw + np.exp(-leads / HOUR_SLOTS / trusted_h) * (own_kw - learnt_kw)


def _irregular(past: Past) -> float:
    """The share of the power's variance that the time of day leaves unexplained."""
    counts = past.known.sum(axis=0)
    if (spare := counts.sum() - np.count_nonzero(counts)) < SLOTS:
        return 1.0
    off_kw = (past.known_kw - past.known_kw.sum(axis=0) / np.maximum(counts, 1))[past.known]
    return float((off_kw @ off_kw / spare + 1e-9) / (past.kw[past.known].var() + 1e-9))


def _daily_cycle(scores: Floats, past: Past) -> Floats:
    """Return the scores' daily cycle by slot.

    A harmonic counts as far as whole days agree on it, as they do on a sea breeze.
    """
    days = scores[past.known.sum(axis=1) >= 0.9 * SLOTS] @ _HARMONICS.conj() * 2 / SLOTS
    if len(days) < 3:
        return np.zeros(SLOTS)
    mean, variance = days.mean(axis=0), days.var(axis=0, ddof=1) / len(days)
    return (_HARMONICS @ (mean * np.maximum(1 - variance / (np.abs(mean) ** 2 + 1e-12), 0))).real


def _autocorrelation(off: Floats, past: Past, leads: Ints) -> Floats:
    """The share of a departure that is left after each of these leads: its autocorrelation."""
    size = 1 << (2 * len(off)).bit_length()
    spectra = np.fft.rfft([off, past.known.ravel()], size)
    sums, pairs = np.fft.irfft(np.abs(spectra) ** 2, size)[:, np.minimum(np.append(0, leads), len(off))]
    variance, hours = sums[0] / pairs[0] + 1e-9, leads / HOUR_SLOTS
    default = np.exp(-hours / _DEFAULT_LASTS_H).mean(axis=0)
    weight = _DEFAULT_WEIGHT_H * HOUR_SLOTS * (1 + hours / 2)
    return np.clip((sums[1:] / variance + weight * default) / (pairs[1:] + weight), 0, 1)
