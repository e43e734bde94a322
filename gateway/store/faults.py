"""Telling a damaged file from a full or failing disk."""

import errno
import sqlite3
from pathlib import Path

from gateway.common.errors import InputError


class DamageError(Exception):
    """A file holds something that the store cannot have written."""


# SQLite's message about a garbled schema quotes its bytes, which need not be UTF-8.
DISK_ERRORS = (OSError, sqlite3.Error, UnicodeDecodeError, DamageError)

# Our statements are fixed, so a plain error or a broken constraint means that the tables are not ours.
_DAMAGE_CODES = (
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_ERROR,
    sqlite3.SQLITE_CONSTRAINT,
    sqlite3.SQLITE_MISMATCH,
    sqlite3.SQLITE_TOOBIG,
)


def primary_code(error: Exception) -> int:
    """Return SQLite's primary result code, or 0 for another kind of error."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def is_damage(error: Exception) -> bool:
    """Whether the error means that a file is damaged."""
    return isinstance(error, DamageError | UnicodeDecodeError) or primary_code(error) in _DAMAGE_CODES


def is_full(error: Exception) -> bool:
    """Whether the error means that the disk is full."""
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return getattr(error, "sqlite_errorcode", 0) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_SHMSIZE)


def check_format(path: Path, found: object, known: int) -> None:
    """Raise unless this release reads the format. Every file passes here, so a migration starts here."""
    if not isinstance(found, int) or found < 1:
        raise DamageError("it has no format number")
    if found > known:
        raise InputError(
            f"{path}: has format {found}, and this release knows format {known}. "
            "Upgrade mgw, or set another `path` in [store]."
        )
