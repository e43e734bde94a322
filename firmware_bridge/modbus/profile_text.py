"""From a profile file's bytes to its tables, however an editor saved it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from firmware_bridge.device import SetupError
from firmware_bridge.text import decode

_MAX_BYTES = 1_000_000


def read_tables(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
        text = decode(raw).lstrip("\ufeff").rstrip("\x00\x1a").replace("\r\n", "\n").replace("\r", "\n")
    except OSError as error:
        raise SetupError(f"cannot be read ({error.strerror}). Check the path") from None
    except UnicodeError:
        raise SetupError("is damaged or cut short. Save it again as UTF-8") from None
    if len(raw) > _MAX_BYTES or "\x00" in text:
        raise SetupError("is not a profile. Save it as plain text of less than 1 MB")
    try:
        return tomllib.loads(text.replace("\u00a0", " "))  # no-break spaces come with pasting from the web
    except RecursionError:
        raise SetupError("its brackets nest too deeply. Remove the extra ones") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:80] if found else ""
        curly = re.search("[\u2018\u2019\u201c\u201d]", line)
        fix = 'Use straight quotes (")' if curly else 'Give each key once, as key = 1.5 or key = "text"'
        raise SetupError(f"{error}{': ' if line else ''}{line}. {fix}") from None
