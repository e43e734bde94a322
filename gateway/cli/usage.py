"""A mistyped command line gets one message, with what was probably meant."""

import argparse
import difflib
import re
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from gateway.common.errors import InputError


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Abbreviated flags are refused: a later release's new flag would break them.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def refuse(self, extra: Sequence[str]) -> NoReturn:
        """Words that were left over."""
        if extra[0].startswith("-"):
            flags = re.findall(r"--[\w-]+", self.format_usage())
            hint = nearest(extra[0].partition("=")[0], flags)
        else:
            hint = ". Is a flag missing, or the quotes round a name with spaces? If not, leave that out"
        self.error(f"unrecognized arguments: {' '.join(extra)}{hint}")


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence to append, or none."""
    found = difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=0.7)
    return f". The nearest is {found[0]}" if found else ""
