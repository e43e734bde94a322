"""Read a text file however an editor or spreadsheet saved it."""

import codecs
from pathlib import Path

from gateway.errors import InputError

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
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
        text = _decode(raw).rstrip("\x00\x1a")
    except UnicodeError as error:
        raise InputError(f"{path}: is damaged or cut short ({error}). Save it again as UTF-8.") from error
    if "\x00" in text:
        raise InputError(f"{path}: holds binary data, not text. Save it as a plain text file.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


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
        # Keys and numbers are ASCII, so a wrong code page can only misspell a name.
        return raw.decode("cp1252", errors="replace")
