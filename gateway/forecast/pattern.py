"""Forecast one quantity from its usual day, how far it now stands from that, and how days have varied."""

from dataclasses import dataclass

import numpy as np

from gateway.arrays import Floats
from gateway.forecast.history import DAYS, SLOT_S, SLOTS, History

SCENARIOS = 5
_QUANTILES = (np.arange(SCENARIOS) + 0.5) / SCENARIOS
_PRIOR_DAYS = 0.3  # the default shape weighs as much as this many measured days
_AGE_DAYS = np.arange(DAYS)[::-1, None]


@dataclass(frozen=True)
class Habits:
    """How a kind of quantity behaves, before anything is measured."""

    half_life_days: float  # of a day's weight in the usual day
    moment_lasts_h: float  # how long the present reading's departure persists
    spell_lasts_h: float  # likewise for the last day's
    day_ratios: tuple[float, ...]  # a default spread of days about the usual one
    usual_level: float | None  # as a share of the default shape; None if only the meter can tell
    follows_shape: bool  # whether the default shape can stand in for what was curtailed


@dataclass(frozen=True)
class Reading:
    kw: float
    limited: bool


def scenarios_kw(
    history: History, shapes: Floats, habits: Habits, now: Reading, clock_s: Floats, step_s: int
) -> Floats:
    """[scenario, step], lowest first.

    `shapes` is the default shape for each day and slot of the history. `clock_s` is the start of
    each step on the history's clock.
    """
    seen, total_kw = _available(history, shapes, habits)
    slot_now = int(clock_s[0] % 86400 // SLOT_S)
    usual = _usual_day(seen, total_kw, shapes, habits, now.kw, slot_now)
    expected = _step_means(usual, clock_s, step_s)
    small = 0.1 * usual.mean() + 1e-9  # keeps ratios calm at dawn and dusk

    recent = np.exp(-((_AGE_DAYS[-3:] * SLOTS + slot_now - np.arange(SLOTS)).clip(0) / SLOTS))
    spell = ((recent * total_kw[-3:]).sum() + small * SLOTS) / (
        (recent * seen[-3:] * usual).sum() + small * SLOTS
    )
    now_kw = max(now.kw, expected[0] * spell) if now.limited else now.kw
    moment = (now_kw - expected[0] * spell) / (expected[0] + 5 * small)

    lead_h = np.arange(len(clock_s)) * step_s / 3600
    level = (
        1
        + (spell - 1) * np.exp(-lead_h / habits.spell_lasts_h)
        + moment * np.exp(-lead_h / habits.moment_lasts_h)
    )
    doubt = np.sqrt(1 - np.exp(-lead_h / (2 * habits.moment_lasts_h)))
    spread = _day_spread(seen, total_kw, usual, habits)[:, None] * doubt
    scenarios = expected * np.maximum(level + spread * np.minimum(np.maximum(level, 0.3), 1), 0)
    scenarios[:, 0] = now_kw
    return scenarios


def _available(history: History, shapes: Floats, habits: Habits) -> tuple[Floats, Floats]:
    """The history as it would have been without curtailment or shedding."""
    free = history.limited == 0
    if free.all():
        return history.seen, history.total_kw
    if not habits.follows_shape:
        return history.seen * free, history.total_kw * free
    # A curtailed slot gave at least what was metered, and probably as much as the rest of its day suggests.
    shape_seen = history.seen * shapes
    day_kw, day_shape = (history.total_kw * free).sum(axis=1), (shape_seen * free).sum(axis=1)
    anchor = 0.02 * shapes.sum(axis=1) + 1e-9
    # The free slots are mostly at low sun, where the ratio is least sure, so it stops at a clear sky.
    level = np.minimum((day_kw + anchor * (habits.usual_level or 0)) / (day_shape + anchor), 1)
    return history.seen, np.where(
        free, history.total_kw, np.maximum(history.total_kw, level[:, None] * shape_seen)
    )


def _usual_day(
    seen: Floats, total_kw: Floats, shapes: Floats, habits: Habits, now_kw: float, slot_now: int
) -> Floats:
    ageing = 0.5 ** (_AGE_DAYS / habits.half_life_days)
    weight, measured = (ageing * seen).sum(axis=0), (ageing * total_kw).sum(axis=0)
    shape_then, shape = (ageing * seen * shapes).sum(axis=0), shapes[-1]
    if habits.usual_level is None:
        level = (measured.sum() + now_kw) / (shape_then.sum() + shape[slot_now])
    else:
        anchor = _PRIOR_DAYS * shape.sum() + 1e-9
        level = (measured.sum() + anchor * habits.usual_level) / (shape_then.sum() + anchor)
    # Today's shape, plus how the measured days differed from theirs. That follows the seasons.
    return np.maximum(level * shape + (measured - level * shape_then) / (weight + _PRIOR_DAYS), 0)


def _day_spread(seen: Floats, total_kw: Floats, usual: Floats, habits: Habits) -> Floats:
    expected = (seen * usual).sum(axis=1)
    whole = expected > 0.7 * usual.sum() + 1e-9
    ratios = np.sort(np.append(total_kw.sum(axis=1)[whole] / expected[whole], habits.day_ratios))
    quantiles = np.interp(_QUANTILES * len(ratios) - 0.5, np.arange(len(ratios)), ratios)
    return quantiles - quantiles.mean()


def _step_means(day: Floats, clock_s: Floats, step_s: int) -> Floats:
    area = np.concatenate(([0.0], np.cumsum(np.tile(day, 2))))
    begin, slots = clock_s % 86400 / SLOT_S, np.arange(len(area))
    return (np.interp(begin + step_s / SLOT_S, slots, area) - np.interp(begin, slots, area)) * SLOT_S / step_s
