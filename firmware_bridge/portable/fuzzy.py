"""Mamdani inference: `and` is the minimum, `or` the maximum, and an output is its terms' exact centroid.

A rule base is {"terms": [[variable, a, b, c, d], ...], "rules": [[term, condition, ...], ...]}.
A term rises from a to b and falls from c to d. A rule concludes its first term as far as all its
conditions hold; a condition is a term's index, or -1 - index for `is not`.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:  # MicroPython has no typing
    from typing import Any

    Shape = tuple[list[Any], float]  # a term, and the height at which it is cut

_GAUSS = 0.28867513459481287  # two points this far from the middle integrate a parabola exactly


def membership(term: "list[Any]", value: float) -> float:
    """Return the degree, 0 to 1, to which a value belongs to a trapezoidal term."""
    _, a, b, c, d = term
    if b <= value <= c:
        return 1.0
    if value <= a or value >= d:
        return 0.0
    return (value - a) / (b - a) if value < b else (d - value) / (d - c)


def wishes(base: "dict[str, Any]", now: dict[str, float]) -> dict[str, float]:
    """Return the rule base's outputs by name. An output for which no rule fires is left out."""
    terms = base["terms"]
    degrees = [membership(term, now[term[0]]) if term[0] in now else 0.0 for term in terms]
    heights: dict[int, float] = {}
    for rule in base["rules"]:
        strength = min([degrees[n] if n >= 0 else 1 - degrees[-1 - n] for n in rule[1:]] + [1.0])
        if strength > max(heights.get(rule[0], 0.0), 1e-6):
            heights[rule[0]] = strength
    shapes: "dict[str, list[Shape]]" = {}
    for index in sorted(heights):
        shapes.setdefault(terms[index][0], []).append((terms[index], heights[index]))
    return {output: _centroid(cut) for output, cut in shapes.items()}


def _centroid(shapes: "list[Shape]") -> float:
    corners: set[float] = set()
    for (_, a, b, c, d), height in shapes:
        corners.update((a, a + height * (b - a), d - height * (d - c), d))
    edges, area, moment = sorted(corners), 0.0, 0.0
    for n in range(1, len(edges)):
        cuts = _crossings(shapes, edges[n - 1], edges[n])
        for m in range(1, len(cuts)):
            middle, width = (cuts[m] + cuts[m - 1]) / 2, cuts[m] - cuts[m - 1]
            for x in (middle - _GAUSS * width, middle + _GAUSS * width):
                piece = width * max(_heights(shapes, x))
                area, moment = area + piece, moment + piece * x
    return moment / area


def _heights(shapes: "list[Shape]", x: float) -> list[float]:
    return [min(height, membership(term, x)) for term, height in shapes]


def _crossings(shapes: "list[Shape]", low: float, high: float) -> list[float]:
    """Return the ends of a span in which every shape is straight, and the points in it where two cross."""
    third = (high - low) / 3
    first, second = _heights(shapes, low + third), _heights(shapes, high - third)
    found = [low, high]
    for i in range(len(shapes)):
        for j in range(i):
            before, after = first[i] - first[j], second[i] - second[j]
            if before != after:
                x = low + third * (1 + before / (before - after))
                if low < x < high:
                    found.append(x)
    return sorted(found)
