"""From a profile file's bytes to its tables, however an editor saved it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from firmware_bridge.device import SetupError

_MAX_BYTES = 1_000_000
# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_tables(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
        text = _decode(raw).lstrip("\ufeff").rstrip("\x00\x1a").replace("\r\n", "\n").replace("\r", "\n")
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


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    head = raw[:200]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 3:
            return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong code page can only misspell the title.
        return raw.decode("cp1252", errors="replace")
