"""A mistyped command line gets one message, with what was probably meant."""

import argparse
import re
from collections.abc import Collection, Sequence
from typing import Any, NoReturn

from firmware_bridge.suggestions import nearest
from gateway.common.errors import InputError


class Parser(argparse.ArgumentParser):
    """An argument parser that raises InputError where argparse would exit."""

    def __init__(self, **options: Any) -> None:
        # Abbreviated flags are refused: a later release's new flag would break them.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        """Raise InputError with the message, and where to find help."""
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def refuse(self, extra: Sequence[str]) -> NoReturn:
        """Raise InputError for the words that were left over."""
        if extra[0].startswith("-"):
            flags = re.findall(r"--[\w-]+", self.format_usage())
            hint = nearest_sentence(extra[0].partition("=")[0], flags)
        else:
            hint = ". Is a flag missing, or the quotes round a name with spaces? If not, leave that out"
        self.error(f"unrecognized arguments: {' '.join(extra)}{hint}")


def nearest_sentence(word: str, known: Collection[str]) -> str:
    """Return a sentence that names the nearest known word, to append to a message. It may be empty."""
    found = nearest(word, known, 0.7)
    return f". The nearest is {found}" if found else ""
