"""The texts of a network's files. A site keeps those that were checked, so that no edit changes its plans."""

from collections.abc import Callable
from pathlib import Path

from gateway.common.textfile import read_text
from gateway.site.model import Site

Read = Callable[[Path, int], str]  # as `read_text`


class Texts:
    """A file reader that returns the site's stored text of a file, and reads the others from disk."""

    def __init__(self, site: Site) -> None:
        self.by_path = dict(site.network_texts)

    def __call__(self, path: Path, limit_mb: int) -> str:
        """Return the file's text. Raises InputError."""
        if path not in self.by_path:
            self.by_path[path] = read_text(path, limit_mb)
        return self.by_path[path]
