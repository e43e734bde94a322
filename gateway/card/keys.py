"""The public keys and the dashboard's password, as people put them on a card."""

import base64
import re
from pathlib import Path

from gateway.card.files import MAX_TEXT_MB
from gateway.common.errors import InputError
from gateway.common.textfile import may_be_garbled, read_text
from gateway.web.passwords import hashed, is_hash

_KIND = re.compile(rb"(sk-)?(ssh-(ed25519|rsa)|ecdsa-sha2-nistp\d+)(@openssh\.com)?")
_PUTTY = re.compile(r"---- BEGIN SSH2 PUBLIC KEY ----\n(.*?)---- END SSH2 PUBLIC KEY ----", re.DOTALL)


def public_keys(text: str, source: str) -> list[str]:
    """Return the keys in an OpenSSH or PuTTY file, each as `KIND BASE64`. Raises InputError."""
    if "PRIVATE KEY" in text or "PuTTY-User-Key-File" in text:
        raise InputError(f"{source}: is a private key. Keep that off the card, and use its .pub file.")
    blobs = ["".join(line for line in body.split("\n") if ":" not in line) for body in _PUTTY.findall(text)]
    for line in map(str.strip, _PUTTY.sub("", text).split("\n")):
        if line and not line.startswith("#"):
            kind, *rest = line.split()
            # Options before the kind restrict a key, so dropping them would grant more than was meant.
            blobs.append(rest[0] if rest and _KIND.fullmatch(kind.encode()) else "")
    try:
        return [f"{_kind_of(blob)} {blob}" for blob in blobs or [""]]
    except ValueError:
        raise InputError(
            f"{source}: must hold public keys, each whole on a line that starts like ssh-ed25519. "
            "Copy the .pub file again."
        ) from None


def _kind_of(blob: str) -> str:
    """Return a key's type, which is the first of its length-prefixed fields."""
    rest, fields = base64.b64decode(blob, validate=True), []
    while rest:
        end = 4 + int.from_bytes(rest[:4])
        if end > len(rest):
            raise ValueError(blob)
        fields.append(rest[4:end])
        rest = rest[end:]
    if len(fields) < 2 or not _KIND.fullmatch(fields[0]):
        raise ValueError(blob)
    return fields[0].decode()


def password_hash(path: Path) -> str:
    """Return the password hash from a file that holds a password or its hash. Raises InputError."""
    line = read_text(path, MAX_TEXT_MB).strip()
    if "\n" in line:
        raise InputError(f"{path}: must hold the password alone, on one line.")
    if may_be_garbled(path, line):
        raise InputError(f"{path}: is not Unicode, so its letters are in doubt. Save it as UTF-8.")
    try:
        return line if is_hash(line) else hashed(line)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
