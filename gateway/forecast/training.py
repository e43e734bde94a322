"""One retraining: fit the candidates, blend them, and compare the blend with the model in use.

The days are split in order. The oldest fit the candidates, and the next choose their shares. The chosen
are fitted again to both. The latest days, which neither has seen, decide between blend and old model.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from gateway.common.arrays import Flags, Floats, Ints
from gateway.forecast.candidates import CANDIDATES, USUAL_DAY, Correction
from gateway.forecast.features import Rows, features
from gateway.forecast.history import SLOTS
from gateway.forecast.learnt import Learnt, Member
from gateway.forecast.past import Past
from gateway.forecast.spread import fit_spread
from gateway.site.learning import ModelName

HISTORY_DAYS = 400
FEWEST_DAYS = 10
_TEST_DAYS, _MOST_CHOOSING_DAYS = 7, 90
_WHOLE_DAY_SLOTS = 8  # a day with fewer does not count
_ROWS_A_DAY, _MOST_ROWS = 48, 9000
_ORIGINS_APART = 12  # slots; rows of up to three hours then lie wholly before an origin or after it
_PARTS, _MOST_MEMBERS = 6, 3
_SPREAD_HALF_LIFE_DAYS = 30


@dataclass(frozen=True)
class _Examples:
    rows: Rows
    outcome: Floats  # as a departure from the usual day
    day: Ints

    def during(self, first_day: int, end_day: int) -> "_Examples":
        span = slice(*np.searchsorted(self.day, (first_day, end_day)))
        return _Examples(self.rows.take(span), self.outcome[span], self.day[span])

    def error_kw(self, median: Floats) -> Floats:
        """Return the mean absolute error of each of several forecasts."""
        return np.abs(self.rows.kw(median) - self.rows.kw(self.outcome)).mean(axis=-1)


class ModelSelection:
    """One asset's fitted candidates, and the choice between them. `select_models` makes it."""

    def __init__(self, past: Past, days: Ints, names: Collection[ModelName]) -> None:
        self._kind, self._names = past.prior.kind, names
        test = min(_TEST_DAYS, len(days) // 4)
        choosing = min(_MOST_CHOOSING_DAYS, (len(days) - test) // 3)
        choosing_from, test_from = int(days[-test - choosing]), int(days[-test])
        self._unseen_from_day = past.first_day + test_from
        examples = _examples(past, days, test)
        self._fitting, self._seen = examples.during(0, choosing_from), examples.during(0, test_from)
        self._choosing = examples.during(choosing_from, test_from)
        self._test = examples.during(test_from, len(past.kw))
        self._unseen = examples.during(choosing_from, len(past.kw))
        self._tried = {
            name: self._alone(name, self._fit(name, self._fitting)).median(self._choosing.rows)
            for name in names
        }
        self._refitted: dict[ModelName, Correction] = {}

    def candidate(self, name: ModelName) -> Learnt:
        """Return one candidate alone as a model, with its spread."""
        return self._calibrated(self._blend({name: 1.0}))

    def best_model(self, old: Learnt) -> Learnt:
        """Return the new blend if it beats the old model on the test days, else the old.

        The spread is fitted anew either way.
        """
        new = self._blend(self._shares())
        if old.unseen_from_day > self._unseen_from_day or any(m.name not in self._names for m in old.members):
            # the old one was trained on the test days, as after a wrong clock, or is no longer allowed
            return self._calibrated(new)
        new_kw, old_kw = (self._test.error_kw(model.median(self._test.rows)) for model in (new, old))
        return self._calibrated(new if new_kw < old_kw else old)

    def _shares(self) -> dict[ModelName, float]:
        """Return the blend's shares, chosen greedily one part at a time.

        A few weeks cannot tell close candidates apart, so ridge has half unless it does badly.
        """
        names, tried = list(self._tried), np.array(list(self._tried.values()))
        errors_kw, parts = self._choosing.error_kw(tried), np.zeros(len(names))
        if "ridge" in names and errors_kw[names.index("ridge")] <= 1.05 * errors_kw.min():
            parts[names.index("ridge")] = _PARTS // 2
        while parts.sum() < _PARTS:
            errors_kw = self._choosing.error_kw((parts @ tried + tried) / (parts.sum() + 1))
            allowed = (parts > 0) | (np.count_nonzero(parts) < _MOST_MEMBERS)
            parts[np.where(allowed, errors_kw, np.inf).argmin()] += 1
        return {name: float(part / _PARTS) for name, part in zip(names, parts, strict=True) if part}

    def _blend(self, shares: Mapping[ModelName, float]) -> Learnt:
        for name in shares.keys() - self._refitted.keys():
            self._refitted[name] = self._fit(name, self._seen)
        members = tuple(Member(name, share, self._refitted[name]) for name, share in shares.items())
        return Learnt(self._kind, members, unseen_from_day=self._unseen_from_day)

    def _alone(self, name: ModelName, correction: Correction) -> Learnt:
        return Learnt(self._kind, (Member(name, 1.0, correction),))

    def _fit(self, name: ModelName, examples: _Examples) -> Correction:
        x, scale_kw = examples.rows.x, examples.rows.scale_kw
        left_over = examples.outcome - x @ USUAL_DAY[self._kind]
        return CANDIDATES[name](self._kind, x, left_over, scale_kw / scale_kw.mean())

    def _calibrated(self, model: Learnt) -> Learnt:
        # On the choosing days, the same blend of the candidates that had not seen them stands in for it.
        earlier = sum(member.share * self._tried[member.name] for member in model.members)
        median, unseen = np.append(earlier, model.median(self._test.rows)), self._unseen
        weight = (
            0.5 ** ((unseen.day[-1] - unseen.day) / _SPREAD_HALF_LIFE_DAYS)
            / np.bincount(unseen.day)[unseen.day]
        )
        spread = fit_spread(unseen.rows, median, unseen.outcome, unseen.day, weight * _ROWS_A_DAY)
        return replace(model, spread=spread)


def select_models(past: Past, names: Collection[ModelName]) -> ModelSelection | None:
    """Fit the named candidates to an asset's history. Return None while it has too few usable days."""
    days = usable_days(past)
    return ModelSelection(past, days, names) if len(days) >= FEWEST_DAYS else None


def usable_days(past: Past) -> Ints:
    """Return the indices of the days that have enough usable slots to train on."""
    return np.flatnonzero(_usable_slots(past).sum(axis=1) >= _WHOLE_DAY_SLOTS)


def _usable_slots(past: Past) -> Flags:
    """Return the slots to train on: not gaps, an array's nights, or days before any power flowed."""
    flowed = np.cumsum((past.kw > 0).any(axis=1)) > 0
    return past.known & ((past.shape[: len(past.kw)] > 0) | (past.kw > 0)) & flowed[:, None]


def _examples(past: Past, days: Ints, test_days: int) -> _Examples:
    """Return training examples in order of time: random slots, each forecast from a random origin.

    The first two days have too little behind them to be like the days to come.
    """
    random, usable = np.random.default_rng(past.first_day + len(past.kw)), _usable_slots(past)
    # Where the number of rows must be cut, the oldest days lose most.
    share = 0.5 ** (np.arange(len(days) - 2)[::-1] / 200)
    counts = np.ceil(np.minimum(_ROWS_A_DAY, share * _MOST_ROWS / share.sum())).astype(int)
    counts[-test_days:] = 4 * _ROWS_A_DAY
    drawn = [
        day * SLOTS + random.choice(np.flatnonzero(usable[day]), n)
        for day, n in zip(days[2:], counts, strict=True)
    ]
    targets = np.concatenate(drawn)
    # Most leads are within a plan's usual reach, and a few go to a week. Some start from midnight.
    draw, reach = random.random((2, len(targets)))
    leads = np.where(draw < 0.1, 7 * SLOTS * reach, 1.5 * SLOTS * reach**1.5).astype(int)
    origins = np.where(
        draw > 0.75, targets // SLOTS * SLOTS, (targets - leads) // _ORIGINS_APART * _ORIGINS_APART
    )
    origins = np.maximum(origins, days[2] * SLOTS)
    rows = features(past, origins, targets)
    return _Examples(
        rows, np.clip((past.kw.ravel()[targets] - rows.usual_kw) / rows.scale_kw, -20, 20), targets // SLOTS
    )
