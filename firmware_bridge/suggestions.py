"""What a mistyped word probably meant. Every message that suggests a spelling takes it from here."""

import difflib
from collections.abc import Collection

_LONGEST = 100  # letters that are compared, so that a pasted page costs no time


def nearest_few(word: str, known: Collection[str], count: int, likeness: float = 0.0) -> list[str]:
    """The known words that are most like this one, best first. `likeness` runs from 0 to 1."""
    by_lower = {each.lower(): each for each in known}
    return [
        by_lower[each]
        for each in difflib.get_close_matches(word[:_LONGEST].lower(), by_lower, count, likeness)
    ]


def nearest(word: str, known: Collection[str], likeness: float = 0.6) -> str | None:
    """The known word that is most like this one, whatever the letter case. None if none is alike enough."""
    return next(iter(nearest_few(word, known, 1, likeness)), None)


def suggestion(word: str, known: Collection[str], likeness: float = 0.6) -> str:
    """A sentence without its full stop, which names the nearest known word or else lists them all."""
    found = nearest(word, known, likeness)
    return f"The nearest is {found}" if found else f"Use one of: {', '.join(known)}"
