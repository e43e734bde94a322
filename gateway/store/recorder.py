"""Getting records onto a disk that may be full, failing or damaged."""

import sqlite3
import uuid
from contextlib import suppress

from gateway.store import log_index
from gateway.store.backlog import Backlog
from gateway.store.database import Database, check, files_of
from gateway.store.faults import DISK_ERRORS, is_damage, is_full
from gateway.store.folder import Folder
from gateway.store.history import History
from gateway.store.salvage import latest_records
from gateway.store.schema import FILE_NAME, PAGE_BYTES, State

_MOST_LOG_BYTES = 512 * 1024
_LOG_INDEX_BYTES = 32 * 1024
_LEAST_ROOM_BYTES = 64 * 1024
_SLACK_BYTES = 8 * PAGE_BYTES  # for pages that split
_VERIFIED_EVERY_S = 180  # by the records' own times


class Recorder:
    """Writes the backlog to the history, within the cap.

    Not thread-safe. Its methods raise the disk's errors, and nothing is lost when they do.
    """

    def __init__(self, folder: Folder, cap_bytes: int) -> None:
        log_index.guard()
        self.backlog = Backlog()
        self.path = folder.path / FILE_NAME
        self.disk_full = False
        self._folder, self._cap_bytes = folder, cap_bytes
        self._log_bytes = max(min(_MOST_LOG_BYTES, cap_bytes // 32), 16 * PAGE_BYTES)
        self._database: Database | None = None
        self._writer = uuid.uuid4().hex
        self._closed_state = State(uuid.uuid4().hex)
        self._unsaved_sync = False
        self._layouts: dict[int, bytes] = {}  # of the file that was last open
        self._verified_s: int | None = None
        self._verified_seq = 0

    @property
    def state(self) -> State:
        """The history's bookkeeping, or what it was when the file was last open."""
        return self._database.state if self._database else self._closed_state

    def mark_synced(self, seq: int) -> None:
        """Note what the coordinator has. The next commit saves it; losing it only means sending again."""
        self.state.synced_seq = max(self.state.synced_seq or 0, min(seq, self.state.last_seq))
        self._unsaved_sync = True

    def forget_committed(self, on_disk: State) -> None:
        """Drop the batches that are on disk. A commit that reported an error may have happened."""
        if on_disk.writer == self._writer:
            self.backlog.forget_written(on_disk.batch)

    def refuse_newer(self) -> None:
        """Raise InputError if a later release wrote the history."""
        with suppress(*DISK_ERRORS):  # `open` deals with these
            check(self.path)

    def open(self) -> Database:
        """Return the open database. A damaged one is set aside, and a new one begun."""
        if self._database and not self._database.is_in_place():
            self.close()
            self._layouts = {}
        if self._database and log_index.is_lost(self.path):
            self.close()
        if self._database is None:
            try:
                self._database = Database(self.path, self._log_bytes)
            except DISK_ERRORS as error:
                self._recover_from(error)
                self._database = Database(self.path, self._log_bytes)
            state, before = self._database.state, self._closed_state
            self.forget_committed(state)
            if before.synced_seq is not None:
                self.mark_synced(before.synced_seq if state.identity == before.identity else 0)
        return self._database

    def flush(self, other_bytes: int) -> None:
        """Write the backlog. `other_bytes` of the cap are taken by files that are not the history's."""
        overhead = other_bytes + 4 * self._log_bytes + _LOG_INDEX_BYTES  # the log and the reserve, twice each
        room_bytes = max(self._cap_bytes - overhead, _LEAST_ROOM_BYTES)
        try:
            self.open()
            self.disk_full = not self._folder.hold_reserve(2 * self._log_bytes)
            try:
                self._verify()
                self._write_backlog(room_bytes)
            except DISK_ERRORS as error:
                self._recover_from(error)
                self._write_backlog(room_bytes)
        except DISK_ERRORS as error:
            if not is_full(error):
                self.close()  # a new connection may succeed
            raise
        self.open()  # anew, if the log's index was lost meanwhile

    def set_aside(self) -> None:
        """Move the damaged history away, and queue its latest readable records for the new one."""
        self.close()
        # What was known of a file holds only for that file.
        known, layouts = self._closed_state if self._layouts else State(""), self._layouts
        place = self._folder.set_aside(files_of(self.path))
        self._layouts, self._verified_seq = {}, 0
        if sum(self._folder.set_aside_sizes().values()) > 2 * self._cap_bytes:
            return  # a card that damages every file must not be filled with copies
        with suppress(*DISK_ERRORS):
            self.backlog.put_first(latest_records(place / FILE_NAME, known, layouts))

    def note_full_disk(self) -> None:
        """Free the reserve and the log's room, so that old rows can be deleted."""
        self.disk_full = True
        self._folder.release_reserve()
        if self._database:
            with suppress(sqlite3.Error):
                self._database.checkpoint()

    def close(self) -> None:
        """Close the database. The next `open` or `flush` opens it again."""
        if self._database:
            self._closed_state, self._layouts = self._database.state, self._database.layouts
            self._database.close()
            self._database = None
            if self.disk_full:  # closing frees the log's room, which the next opening will need
                self._folder.reserve_what_is_free(2 * self._log_bytes)

    def _verify(self) -> None:
        """Raise if the file is damaged. The writer would not notice, as it works from its cache."""
        self.open().verify_header()
        if not self.backlog.batches:
            return
        time_s = self.backlog.batches[-1].held[-1].time_s
        if self._verified_s is None:
            self._verified_s = time_s
        elif abs(time_s - self._verified_s) >= _VERIFIED_EVERY_S:
            self._verified_s = time_s
            try:
                history = History(self.path)
                self._verified_seq = history.verify_after(self._verified_seq)
                failure = history.failure
            except DISK_ERRORS as error:
                failure = error
            if failure and is_damage(failure):
                raise failure

    def _recover_from(self, error: Exception) -> None:
        if is_damage(error):
            self.set_aside()
        elif is_full(error):
            self.note_full_disk()
        else:
            raise error

    def _write_backlog(self, room_bytes: int) -> None:
        database = self.open()
        if self.disk_full:  # live within the file, and leave the reserve's room to the log and documents
            room_bytes = min(room_bytes, max(database.size_bytes(), _LEAST_ROOM_BYTES))
        while self.backlog.batches or self._unsaved_sync or database.seq_to_skip:
            batches = self.backlog.oldest(self._log_bytes // 2)
            database.make_room(room_bytes, sum(batch.size_bytes for batch in batches) + _SLACK_BYTES)
            database.write(batches, self._writer)
            self._unsaved_sync = False
            if batches:
                self.backlog.forget_written(batches[-1].number)
