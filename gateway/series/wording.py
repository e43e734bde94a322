"""Phrases that messages and repair reports share."""

import json
from collections.abc import Sequence

_SHOWN_CHARS = 60


def shown(cell: str) -> str:
    """Return a cell in quotes for a message, shortened if it is long."""
    text = cell.strip()
    return json.dumps(text if len(text) <= _SHOWN_CHARS else text[:_SHOWN_CHARS] + "...", ensure_ascii=False)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def listed(names: Sequence[str], most: int = 8) -> str:
    """Return the first `most` names with commas between them, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def duration(seconds: int) -> str:
    """Return a duration as text in minutes, hours or days."""
    if seconds >= 2 * 86_400:
        return f"{seconds / 86_400:,.1f}".removesuffix(".0") + " days"
    return f"{seconds // 3600} h" if seconds % 3600 == 0 else f"{seconds / 60:g} min"


def repair(verb: str, count: int, noun: str, how: str, line: int) -> str:
    """Return a note on a repair, such as "Dropped 2 rows as exact duplicates (first at line 7)"."""
    return f"{verb} {counted(count, noun)} {how} ({'first at ' if count > 1 else ''}line {line})."
