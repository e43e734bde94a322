"""Random and hostile rule bases, trees and readings."""

from firmware_bridge.portable.signals import FLAGS, INPUTS, LEVERS, POWERS
from firmware_bridge.portable.tree import FEATURES, SCALE

SPANS = dict.fromkeys(INPUTS, (0, 100)) | {"hour": (0, 24), "battery_h": (0, 48), "net_kw": (-40, 40)}
SPANS |= {"load_kw": (0, 40), "renewable_kw": (0, 40), "cover_pct": (0, 500)}
OUTPUTS = (*LEVERS, *POWERS)


def random_rules(dice, count=20):
    """The text, and for a judge its terms {(variable, name): corners} and rules [(cases, output, term)]."""
    terms, lines, rules = {}, [], []
    for variable in (*INPUTS, *OUTPUTS[4:]):
        for name in ("a", "b", "c"):
            shape = dice.choice(["triangle", "trapezoid", *["falls", "rises"] * (variable in INPUTS)])
            low, high = SPANS.get(variable, (-50, 150))
            n = sorted(dice.sample(range(low, high + 1), {"triangle": 3, "trapezoid": 4}.get(shape, 2)))
            corners = {"falls": [-1e4, -1e4, *n], "rises": [*n, 1e4, 1e4]}
            terms[variable, name] = corners.get(shape, [*n[:2], *n[-2:]])
            lines.append(f"{variable} {name} = {shape} {' '.join(map(str, n))}")

    def clause():
        variable = dice.choice(FEATURES)
        return variable, dice.random() < 0.4, dice.choice(("yes", "no") if variable in FLAGS else "abc")

    for _ in range(count):
        cases = [[clause() for _ in range(dice.randint(1, 3))] for _ in range(dice.randint(1, 2))]
        output = dice.choice(OUTPUTS)
        rules.append((cases, output, term := dice.choice(("on", "off") if output in LEVERS else "abc")))
        said = " or ".join(" and ".join(f"{v} is {'not ' * no}{t}" for v, no, t in case) for case in cases)
        lines.append(f"if {said} then {output} is {term}")
    return "\n".join(lines), terms, rules


def random_trees(dice, depth=4, count=2, wildest=10**9):
    def node(left):
        if not left:
            return dice.choice([0, 100 * SCALE, dice.randint(-wildest, wildest), dice.randint(0, 50 * SCALE)])
        feature = dice.randrange(len(FEATURES))
        threshold = round(SCALE * dice.uniform(*SPANS.get(FEATURES[feature], (0, 1))))
        return [feature, threshold, node(left - 1), node(left - 1)]

    return {"step_min": 60, "outputs": {output: [node(depth) for _ in range(count)] for output in OUTPUTS}}


def random_readings(dice):
    found = {name: dice.uniform(*SPANS[name]) for name in ("soc_pct", "hydrogen_pct", "load_kw", "hour")}
    found |= {name: float(dice.random() < 0.3) for name in FLAGS if name != "grid_up"}
    return found | {
        "renewable_kw": dice.choice([0.0, dice.uniform(0, 40)]),
        "price": dice.choice([0.1, dice.uniform(0.1, 0.3)]),
        "import_kw": dice.choice([0.0, 10.0]),
        "genset_min": dice.uniform(0, 200),
    }
