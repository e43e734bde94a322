"""Fits trees to the training data, in the form that firmware_bridge.portable.tree evaluates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from firmware_bridge.portable.signals import LEVERS, YES, is_wanted
from firmware_bridge.portable.tree import FEATURES, SCALE, walk
from gateway.common.arrays import Floats
from gateway.forecast.models.trees import Trees, fit_bagged, fit_boosted, fit_tree
from gateway.secondary.control.strategies.inputs import levers_of
from gateway.secondary.control.strategies.training_data import KEPT_S, TrainingDay
from gateway.site.controllers import Controller, TreeKind
from gateway.site.model import Site

# (depth, trees). With these a plant that has every lever still fits a board.
_USUAL: dict[TreeKind, tuple[int, int]] = {
    "single": (5, 1),
    "bagged": (4, 8),
    "forest": (4, 8),
    "boosted": (3, 12),
}
_POWER_DEPTH = 2
# A step with a machine off weighs this much more. The plans knew their weather and the trees will not, and
# in doubt it is cheaper to wait: a needless run is a loss, while the control step makes up a missed one.
_WAITING_WEIGHT = 4.0
_LEAF_ROWS, _BINS = 8, 64
_FOREST_SHARE, _BOOSTED_SUM = 0.5, 4.0  # of the inputs at each split; of all the trees' rates
# soc_pct duplicates battery_pct but moves with the band, and no training row is ever curtailed.
_UNUSED = ("soc_pct", "curtailed")


def fit_outputs(site: Site, training_days: Sequence[TrainingDay]) -> dict[str, list[Any]]:
    """Return the trees for each output: an on or off vote, and a power.

    The power is fitted to the steps in which the optimiser used that output.
    """
    x, y = np.vstack([each.x for each in training_days]), np.vstack([each.y for each in training_days])
    x[:, [FEATURES.index(name) for name in _UNUSED]] = 0
    table, outputs = site.controller, {}
    depth = table.tree_depth or _USUAL[table.tree_kind][0]
    for lever in levers_of(site):
        power_pct = y[:, LEVERS.index(lever)]
        used = ~np.isnan(power_pct)
        weight = np.where(used | (lever == "grid"), 1.0, _WAITING_WEIGHT)
        outputs[lever] = _nested(_fitted(table, x, YES * used, weight, depth), grain=YES)
        if used.any():
            power = _fitted(table, x[used], power_pct[used], weight[used], min(depth, _POWER_DEPTH))
            outputs[f"{lever}_pct"] = _nested(power, grain=1.0)
    return outputs


def held_out_agreement_pct(site: Site, training_days: Sequence[TrainingDay]) -> dict[str, dict[str, float]]:
    """Test trees that are fitted without the last quarter of the data on that quarter.

    For each output, return how often the optimiser had it on, and how often the trees agreed, in %.
    """
    held = training_days[-(len(training_days) // 4) :]
    earlier = [each for each in training_days if each.start_s + KEPT_S <= held[0].start_s]
    outputs = fit_outputs(site, earlier)
    x, used = np.vstack([each.x for each in held]), ~np.isnan(np.vstack([each.y for each in held]))
    found = {}
    for lever in levers_of(site):
        votes = [is_wanted({lever: walk(outputs[lever], row)}, lever) for row in (SCALE * x).tolist()]
        on = used[:, LEVERS.index(lever)]
        found[lever] = {"on_pct": 100 * float(on.mean()), "same_pct": 100 * float((on == votes).mean())}
    return found


def _fitted(table: Controller, x: Floats, y: Floats, weight: Floats, depth: int) -> Trees:
    kind = table.tree_kind
    count, keys = (
        table.tree_count or _USUAL[kind][1],
        {"depth": depth, "leaf_rows": _LEAF_ROWS, "bins": _BINS},
    )
    if kind == "single":
        return fit_tree(x, y, weight, **keys)
    if kind == "boosted":
        return fit_boosted(x, y, weight, trees=count, rate=min(0.7, _BOOSTED_SUM / count), **keys)
    share = _FOREST_SHARE if kind == "forest" else 1.0
    return fit_bagged(x, y, weight, trees=count, feature_share=share, **keys)


def _nested(trees: Trees, grain: float) -> list[Any]:
    """Return the trees as nested lists.

    A single tree's leaves are rounded to `grain`, and splits that then change nothing are removed.
    """
    grain = grain if len(trees.roots) == 1 else 1 / SCALE

    def node(index: int) -> Any:
        left = int(trees.left[index])
        if left == index:
            return round(SCALE * grain * round(float(trees.value[index, 0]) / grain))
        low, high = node(left), node(left + 1)
        threshold = round(SCALE * float(trees.threshold[index]))
        return low if low == high else [int(trees.feature[index]), threshold, low, high]

    return [node(root) for root in trees.roots.tolist()]
