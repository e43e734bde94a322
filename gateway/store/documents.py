"""Small JSON documents, one TinyDB file each, replaced atomically."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tinydb import Storage, TinyDB
from tinydb.table import Document

from gateway.store.faults import DamageError, check_format
from gateway.store.folder import Folder, write_whole

FORMAT = 1
_LONGEST_STEM = 160

Tables = dict[str, dict[str, Any]]


class AtomicStorage(Storage):
    """A TinyDB storage that replaces its file whole. TinyDB's own leaves half a file at a power cut."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> Tables | None:
        """Return the file's tables, or None if there is no file. Raises DamageError and InputError."""
        try:
            tables = json.loads(self._path.read_bytes())
            entry = tables[TinyDB.default_table_name]["1"]
            version, document = entry["format"], entry.get("document")
        except FileNotFoundError:
            return None
        except (ValueError, TypeError, KeyError, RecursionError, IsADirectoryError) as error:
            raise DamageError("it is not a document") from error
        check_format(self._path, version, FORMAT)
        if not isinstance(document, dict):
            raise DamageError("it is not a document")
        return {TinyDB.default_table_name: {"1": entry}}

    def write(self, data: Tables) -> None:
        """Replace the file with these tables."""
        write_whole(self._path, json.dumps(data, separators=(",", ":")).encode())


class Documents:
    """Holds each document as text, so that callers never share one, and writes those that changed."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self.path = folder.path / "documents"
        self._texts: dict[Path, str] = {}
        self._unsaved: set[Path] = set()

    def load(self) -> None:
        """Read every document, and set damaged ones aside."""
        for file in self.path.glob("*.json"):
            with suppress(OSError):  # `get` tries again
                self._read(file)

    def remove_drafts(self) -> None:
        """Remove the temporary files that a power cut has left."""
        for draft in self.path.glob("*.tmp"):
            draft.unlink()

    def get(self, name: str) -> dict[str, Any] | None:
        """Return a copy of a document, or None if there is none."""
        file = self._file(name)
        if file not in self._texts:
            self._folder.claim()
            self._read(file)
        return json.loads(self._texts.get(file, "null"))

    def stage(self, name: str, document: dict[str, Any]) -> None:
        """Replace a document in memory. `save` writes it, if it has changed."""
        file, text = self._file(name), json.dumps(document)
        if self._texts.get(file) != text:
            self._texts[file] = text
            self._unsaved.add(file)

    def is_saved(self, name: str) -> bool:
        """Whether the document on disk is the latest."""
        return self._file(name) not in self._unsaved

    def save(self) -> None:
        """Tries every unsaved document, so that one failure does not hold back the others."""
        self._unsaved.update(file for file in self._texts if not file.exists())
        failure = None
        for file in sorted(self._unsaved):
            try:
                self._write(file)
                self._unsaved.remove(file)
            except OSError as error:
                failure = error
        if failure:
            raise failure

    def _write(self, file: Path) -> None:
        entry = Document({"format": FORMAT, "document": json.loads(self._texts[file])}, doc_id=1)
        database = TinyDB(file, storage=AtomicStorage)
        try:
            exists = database.contains(doc_id=1)
        except DamageError:
            self._folder.set_aside([file])
            exists = False
        # `upsert` would first write the file with no document in it.
        if exists:
            database.update(entry, doc_ids=[1])
        else:
            database.insert(entry)

    def _read(self, file: Path) -> None:
        try:
            for entry in TinyDB(file, storage=AtomicStorage).all():
                self._texts[file] = json.dumps(entry["document"])
        except DamageError:
            self._folder.set_aside([file])

    def _file(self, name: str) -> Path:
        encoded = name.encode(errors="surrogatepass")
        stem = quote(encoded, safe="") or "%"
        if len(stem) > _LONGEST_STEM:
            stem = f"{stem[:_LONGEST_STEM]}-{hashlib.sha256(encoded).hexdigest()[:32]}"
        return self.path / f"{stem}.json"
