"""Root finding that cannot diverge."""

from collections.abc import Callable
from itertools import count

_TOLERANCE = 1e-10  # of the first bracket, and of the margin
_HALVING_EVERY = 6  # rounds, so that no shape of margin can stall it


def furthest(margin: Callable[[float], float], safe: float, far: float) -> float:
    """Return how far one can go from `safe` towards `far` before `margin` turns negative.

    It is false position with the Illinois rule, and answers from the side where the margin holds.
    """
    far_margin = margin(far)
    if far_margin >= 0:
        return far
    left = safe_margin = margin(safe)
    close_enough, held_before = _TOLERANCE * abs(far - safe), None
    for turn in count(1):
        if abs(far - safe) <= close_enough or left <= _TOLERANCE:
            break
        share = safe_margin / (safe_margin - far_margin)
        trial = safe + (0.5 if turn % _HALVING_EVERY == 0 else share) * (far - safe)
        found = margin(trial)
        if held := found >= 0:
            safe, safe_margin, left = trial, found, found
            far_margin /= 2 if held_before else 1
        else:
            far, far_margin = trial, found
            safe_margin /= 2 if held_before is False else 1
        held_before = held
    return safe
