"""Evaluates trained decision trees.

A model is {"step_min": n, "outputs": {name: [tree, ...]}}. A tree is a leaf, or [input, threshold, tree if
the input is at most that, tree otherwise]. An output is the sum of its trees' leaves. Thresholds and
leaves are whole thousandths, which a board stores without a float on the heap for each.
"""

from firmware_bridge.portable.signals import FLAGS, INPUTS, YES, is_wanted

TYPE_CHECKING = False
if TYPE_CHECKING:  # MicroPython has no typing
    from typing import Any

FEATURES = INPUTS + FLAGS  # a stored tree names them by their place here, so only add at the end
SCALE = 1000
STACKS = ("electrolyser", "fuel_cell")


def walk(trees: "list[Any]", values: list[float]) -> float:
    """Return the sum of the trees' leaves. `values` are those of FEATURES, in thousandths."""
    total = 0
    for node in trees:
        while not isinstance(node, int):
            node = node[2] if values[node[0]] <= node[1] else node[3]
        total += node
    return total / SCALE


def wishes(model: "dict[str, Any]", now: dict[str, float]) -> dict[str, float]:
    """Return the trees' votes and powers by name, in %."""
    values = [now[name] * SCALE for name in FEATURES]
    found = {output: walk(trees, values) for output, trees in model["outputs"].items()}
    # The optimiser never runs a genset for less than a step, so the trees were not trained on that case.
    if now["genset_on"] and now["genset_min"] < model["step_min"]:
        found["genset"] = YES
    # A plan may hold a stack back, or feed one from the batteries, as it knows the weather to come. The trees
    # do not, so they only add to what load following does, and run an electrolyser only on a surplus.
    for stack in STACKS:
        if not is_wanted(found, stack) or (stack == "electrolyser" and now["net_kw"] >= 0):
            found.pop(stack, None)
    return found
