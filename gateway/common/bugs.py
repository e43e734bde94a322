"""Reporting an exception that no input, device or disk explains."""

import sys
import traceback
from contextlib import suppress

_MOST_REMEMBERED = 100


class BugLog:
    """Writes each bug's traceback to standard error once, however often it recurs."""

    def __init__(self) -> None:
        self._seen: set[object] = set()

    def report(self, error: BaseException) -> str:
        """Returns words for an alarm, such as "a bug in mgw (KeyError: 'soc_pct')"."""
        lines = [(frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__)]
        place = (type(error), *lines[-1:])
        if place not in self._seen and len(self._seen) < _MOST_REMEMBERED:
            self._seen.add(place)
            with suppress(OSError):  # the log may be on the disk that is full
                trace = "".join(traceback.format_exception(error))
                print(
                    f"This is a bug in mgw. Please report it:\n{trace}", end="", file=sys.stderr, flush=True
                )
        return f"a bug in mgw ({type(error).__name__}: {error})"
