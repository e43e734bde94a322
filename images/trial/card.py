"""A card image as a file, read and changed as a laptop would."""

import gzip
import hashlib
import shutil
import subprocess
import sys
from pathlib import Path

SIZE = 2 << 30  # QEMU wants a power of two
_SECTOR = 512


def tool(*command: str | Path) -> str:
    """Run a program and return its standard output. Raises if it fails."""
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


class Card:
    """The file card.img in a working folder. File names refer to its boot partition."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.image = folder, folder / "card.img"

    def flash(self, packed: Path) -> None:
        """Unpack a gzipped image onto the card."""
        with gzip.open(packed) as source, self.image.open("wb") as card:
            shutil.copyfileobj(source, card)
            card.truncate(SIZE)

    @property
    def _boot(self) -> str:
        return f"{self.image}@@{self.partition(1)[0]}"

    def partition(self, number: int) -> tuple[int, int]:
        """Return a partition's start and size in bytes. The first partition is 1."""
        with self.image.open("rb") as card:
            entry = card.read(_SECTOR)[430 + 16 * number :]
        start, size = (int.from_bytes(entry[at : at + 4], "little") * _SECTOR for at in (8, 12))
        return start, size

    def digest(self, number: int) -> str:
        """Return the SHA-256 hash of a partition."""
        start, size = self.partition(number)
        with self.image.open("rb") as card:
            card.seek(start)
            return hashlib.sha256(card.read(size)).hexdigest()

    def wipe(self, number: int, size: int) -> None:
        """Overwrite the first `size` bytes of a partition with zeros."""
        with self.image.open("r+b") as card:
            card.seek(self.partition(number)[0])
            card.write(bytes(size))

    def fetch(self, name: str) -> Path:
        """Copy a file from the card to the working folder, and return the copy's path."""
        tool("mcopy", "-n", "-i", self._boot, f"::{name}", self.folder / name)
        return self.folder / name

    def read(self, name: str) -> bytes:
        """Return the contents of a file on the card."""
        return self.fetch(name).read_bytes()

    def status(self) -> str:
        """Return the text of the card's status.txt."""
        return self.read("status.txt").decode("utf-8-sig")

    def write(self, name: str, data: bytes) -> None:
        """Write a file to the card."""
        (self.folder / name).write_bytes(data)
        tool("mcopy", "-o", "-i", self._boot, self.folder / name, f"::{name}")

    def delete(self, name: str) -> None:
        """Delete a file from the card."""
        tool("mdel", "-i", self._boot, f"::{name}")

    def provision(self, site: Path, *options: str | Path) -> None:
        """Run `mgw provision` on the card. A folder stands in for the partition, as mounting needs root."""
        mounted = self.folder / "mounted"
        shutil.rmtree(mounted, ignore_errors=True)
        mounted.mkdir()
        tool("mcopy", "-i", self._boot, "::*.txt", "::*.toml", mounted)
        tool(sys.executable, "-m", "gateway.cli", "provision", site, mounted, *options)
        tool("mcopy", "-o", "-s", "-i", self._boot, *mounted.iterdir(), "::")
