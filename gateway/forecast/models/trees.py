"""Decision trees as plain arrays: one alone, bagged, as a random forest, or boosted.

y is [row] or [row, output]. To classify, give it one-hot and take the largest output: the squared
error of a one-hot target is the Gini impurity.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from gateway.common.arrays import Floats, Ints


class Trees(Struct, frozen=True, tag="trees"):
    """Fitted trees, whose prediction is the sum of one leaf from each. Arrays have an entry per node.

    From a node go to `left` if x[feature] <= threshold, else to `left + 1`. A leaf is its own `left`.
    """

    roots: Ints
    depth: int
    feature: Ints
    threshold: Floats
    left: Ints
    value: Floats  # [node, output]

    def predict(self, x: Floats) -> Floats:
        """Return the prediction as [row] for one output, else as [row, output]."""
        threshold = np.where(self.left == np.arange(len(self.left)), np.inf, self.threshold)
        cells, row_start = x.ravel(), x.shape[1] * np.arange(len(x))
        node = np.repeat(self.roots[:, None], len(x), axis=1)
        for _ in range(self.depth):
            node = self.left[node] + (cells[row_start + self.feature[node]] > threshold[node])
        output = self.value[node].sum(axis=0)
        return output[:, 0] if output.shape[1] == 1 else output


def fit_tree(
    x: Floats, y: Floats, weight: Floats, *, depth: int, leaf_rows: int = 1, bins: int = 32
) -> Trees:
    """Fit one tree. A feature is cut into `bins` ranges; with no more distinct values, the tree is exact."""
    return _TreeBuilder(x, depth, leaf_rows, bins).grow(np.arange(len(x)), y.reshape(len(x), -1), weight)


def fit_bagged(
    x: Floats,
    y: Floats,
    weight: Floats,
    *,
    trees: int,
    depth: int,
    leaf_rows: int = 1,
    row_share: float = 1.0,
    feature_share: float = 1.0,
    bins: int = 32,
    seed: int = 0,
) -> Trees:
    """Fit trees to rows drawn with replacement, and return their mean.

    With `feature_share` below 1 it is a random forest: each split chooses among that share of the features.
    """
    builder, y = _TreeBuilder(x, depth, leaf_rows, bins, feature_share, seed), y.reshape(len(x), -1)
    grown = []
    for _ in range(trees):
        draws = np.bincount(builder.random.integers(len(x), size=max(1, round(row_share * len(x)))))
        rows = np.flatnonzero(draws)
        grown.append(builder.grow(rows, y[rows] / trees, weight[rows] * draws[rows]))
    return _joined(grown)


def fit_boosted(
    x: Floats,
    y: Floats,
    weight: Floats,
    *,
    trees: int,
    depth: int,
    rate: float = 0.1,
    leaf_rows: int = 1,
    row_share: float = 1.0,
    bins: int = 32,
    seed: int = 0,
) -> Trees:
    """Fit trees by gradient boosting on the squared error. The first tree is one leaf with the mean."""
    builder, y = _TreeBuilder(x, depth, leaf_rows, bins, seed=seed), y.reshape(len(x), -1)
    grown = [fit_tree(x[:, :1], y, weight, depth=0)]
    left_over = y - grown[0].value
    for _ in range(trees):
        rows = builder.random.permutation(len(x))[: max(1, round(row_share * len(x)))]
        grown.append(builder.grow(rows, rate * left_over[rows], weight[rows]))
        left_over -= grown[-1].predict(x).reshape(y.shape)
    return _joined(grown)


def _joined(trees: Sequence[Trees]) -> Trees:
    roots = np.cumsum([0, *(len(tree.left) for tree in trees[:-1])])
    return Trees(
        roots,
        max(tree.depth for tree in trees),
        np.concatenate([tree.feature for tree in trees]),
        np.concatenate([tree.threshold for tree in trees]),
        np.concatenate([tree.left + root for tree, root in zip(trees, roots, strict=True)]),
        np.concatenate([tree.value for tree in trees]),
    )


class _TreeBuilder:
    """Grows a whole level of a tree at once, from histograms."""

    def __init__(
        self, x: Floats, depth: int, leaf_rows: int, bins: int, feature_share: float = 1.0, seed: int = 0
    ) -> None:
        self._depth, self._leaf_rows, self.random = depth, leaf_rows, np.random.default_rng(seed)
        self._tried = max(1, round(feature_share * x.shape[1]))
        self._cuts = np.full((x.shape[1], bins), np.inf)
        self._bin = np.empty(x.shape, dtype=np.intp)
        for feature, values in enumerate(x.T):
            ordered = np.sort(values)
            last = np.flatnonzero(np.diff(ordered))  # the last row of each value but the highest
            if len(last) >= bins:
                even = np.searchsorted(last, np.arange(1, bins) * len(x) / bins - 1)
                last = np.unique(last[np.minimum(even, len(last) - 1)])
            self._cuts[feature, : len(last)] = (ordered[last] + ordered[last + 1]) / 2
            self._bin[:, feature] = np.searchsorted(self._cuts[feature], values)

    def grow(self, rows: Ints, y: Floats, weight: Floats) -> Trees:
        """Fit one tree to `rows`. `y` and `weight` hold the values of those rows only."""
        bins, amounts = self._bin[rows], np.vstack((weight, weight * y.T))
        node, count, first = np.zeros(len(rows), dtype=np.intp), 1, 0  # within the level
        levels: list[tuple[Ints, Floats, Ints, Floats]] = []
        while count:
            totals = np.array([np.bincount(node, amount, count) for amount in amounts], dtype=float)
            feature, cut = np.zeros(count, dtype=np.intp), np.full(count, -1)
            if len(levels) < self._depth:
                feature, cut = self._best_splits(bins, node, amounts, totals)
            splits = cut >= 0
            child = 2 * (np.cumsum(splits) - 1)
            levels.append(
                (
                    feature * splits,
                    np.where(splits, self._cuts[feature, cut], 0.0),
                    first + np.where(splits, count + child, np.arange(count)),
                    (totals[1:] / np.maximum(totals[0], 1e-300)).T,
                )
            )
            if not (going := splits[node]).all():
                bins, amounts, node = bins[going], amounts[:, going], node[going]
            node = child[node] + (bins[np.arange(len(node)), feature[node]] > cut[node])
            first, count = first + count, 2 * int(splits.sum())
        features, thresholds, lefts, values = (np.concatenate(part) for part in zip(*levels, strict=True))
        return Trees(np.zeros(1, dtype=np.intp), len(levels) - 1, features, thresholds, lefts, values)

    def _best_splits(self, bins: Ints, node: Ints, amounts: Floats, totals: Floats) -> tuple[Ints, Ints]:
        """Return each node's best feature and the last bin on its left, which is -1 where no split gains."""
        count, (features, width) = totals.shape[1], self._cuts.shape
        cell = (bins + width * np.arange(features) + (node * features * width)[:, None]).ravel()

        def up_to_each_bin(amount: Floats | None) -> Floats:
            each = None if amount is None else np.repeat(amount, features)
            return np.bincount(cell, each, count * features * width).reshape(count, features, width).cumsum(2)

        rows, weight = up_to_each_bin(None), up_to_each_bin(amounts[0])
        both = weight * (weight[..., -1:] - weight)
        allowed = (np.minimum(rows, rows[..., -1:] - rows) >= self._leaf_rows) & (both > 0)
        if self._tried < features:
            # Features that cannot split the node are drawn last.
            order = self.random.random((count, features)) + ~allowed.any(axis=2)
            allowed &= (order.argsort(axis=1).argsort(axis=1) < self._tried)[..., None]
        means = totals[1:] / np.maximum(totals[0], 1e-300)
        apart = sum(
            (up_to_each_bin(amount) - weight * mean[:, None, None]) ** 2
            for amount, mean in zip(amounts[1:], means, strict=True)
        )
        gain = np.divide(apart, both, out=np.zeros(both.shape), where=allowed).reshape(count, -1)
        feature, cut = np.divmod(gain.argmax(axis=1), width)
        return feature, np.where(gain.max(axis=1) > 1e-18 * (means**2).sum(axis=0), cut, -1)
