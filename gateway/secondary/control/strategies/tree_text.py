"""A trained model as rules that a person can read."""

import math
from collections.abc import Iterator
from typing import Any

from firmware_bridge.portable.signals import FLAGS, LEVERS, is_wanted
from firmware_bridge.portable.tree import FEATURES, SCALE, STACKS
from gateway.secondary.control.strategies.tree_file import Model
from gateway.site.clock import local_time

_Ranges = dict[str, tuple[float, float]]  # by input: above the first, and at most the second
_KINDS = {
    "single": "One tree",
    "bagged": "Bagged trees",
    "boosted": "Boosted trees",
    "forest": "A random forest",
}


def model_text(model: Model, zone: str) -> str:
    """Return the model as if-then rules, with dates in the time zone `zone`."""
    first, last = (local_time(time_s, zone).date() for time_s in (model.from_s, model.until_s - 1))
    lines = [
        f"# {_KINDS[model.kind]} for each decision, learnt from {model.plans} plans for {first} to {last}."
    ]
    if set(STACKS) & set(model.outputs):
        lines.append(
            "# A stack that is off here, and an electrolyser without surplus, run as in load following."
        )
    for output, trees in model.outputs.items():
        if len(trees) == 1:
            lines += ["", *(_rule(when, _verdict(output, value)) for when, value in _leaves(trees[0], {}))]
            continue
        lines += [
            "",
            f"# {output} is the sum of one line from each tree" + "; on above 50." * (output in LEVERS),
        ]
        for number, tree in enumerate(trees, 1):
            lines.append(f"# tree {number}")
            lines += [_rule(when, f"{output} {value:+g}") for when, value in _leaves(tree, {})]
    return "\n".join(lines) + "\n"


def _leaves(node: Any, ranges: _Ranges) -> Iterator[tuple[_Ranges, float]]:
    if isinstance(node, int):
        yield ranges, node / SCALE
        return
    name, threshold = FEATURES[node[0]], node[1] / SCALE
    low, high = ranges.get(name, (-math.inf, math.inf))
    for (above, at_most), branch in (
        ((low, min(high, threshold)), node[2]),
        ((max(low, threshold), high), node[3]),
    ):
        possible = (0, 1) if name in FLAGS else (at_most,)
        if any(above < value <= at_most for value in possible):
            yield from _leaves(branch, ranges | {name: (above, at_most)})


def _verdict(output: str, value: float) -> str:
    if output in LEVERS:
        return f"{output} is {'on' if is_wanted({output: value}, output) else 'off'}"
    return f"{output} = {value:g}"


def _rule(ranges: _Ranges, outcome: str) -> str:
    conditions = [_condition(name, low, high) for name, (low, high) in ranges.items()]
    return f"if {' and '.join(conditions)} then {outcome}" if conditions else f"always {outcome}"


def _condition(name: str, low: float, high: float) -> str:
    if name in FLAGS:
        return f"{name} is {'yes' if high >= 1 else 'no'}"
    if math.isinf(high):
        return f"{name} > {low:.10g}"
    return f"{name} <= {high:.10g}" if math.isinf(low) else f"{low:.10g} < {name} <= {high:.10g}"
