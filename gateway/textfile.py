"""Read a text file however an editor or spreadsheet saved it."""

from pathlib import Path

from firmware_bridge.text import decode
from gateway.errors import InputError

_BINARY_KINDS = {
    b"PK\x03\x04": "a spreadsheet workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
}


def read_text(path: Path, limit_mb: int) -> str:
    """Return the file's text with plain newlines, or raise InputError."""
    limit = limit_mb * 1_000_000
    try:
        too_large = path.stat().st_size > limit
        with path.open("rb") as file:
            # A pipe reports no size, so the read is bounded too.
            raw = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if too_large or len(raw) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit_mb} MB. Use a smaller file.")
    for signature, kind in _BINARY_KINDS.items():
        if raw.startswith(signature):
            raise InputError(f"{path}: is {kind}, not text. Save it as a plain text file.")
    try:
        text = decode(raw).rstrip("\x00\x1a")
    except UnicodeError as error:
        raise InputError(f"{path}: is damaged or cut short ({error}). Save it again as UTF-8.") from error
    if "\x00" in text:
        raise InputError(f"{path}: holds binary data, not text. Save it as a plain text file.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
