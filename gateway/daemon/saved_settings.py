"""Which levers the gateway has taken, what they were before, and how often it has written them.

This is on disk before a stored setting changes, so that a crash loses neither its old value nor the count.
"""

import threading
from dataclasses import dataclass, replace

from firmware_bridge.device import LeverName, Original
from gateway.daemon.documents import LEVERS, document, stored
from gateway.daemon.store_writer import StoreWriter
from gateway.secondary.alarms.table import Conditions, condition
from gateway.site.model import Site

_DAY_S = 86400


@dataclass(frozen=True)
class SavedSetting:
    """One lever of one device: its value before the gateway took it, and its recent writes."""

    device: str
    profile: str
    lever: LeverName
    original: Original | None = None  # None once it has been handed back
    writes_s: tuple[float, ...] = ()  # to memory that wears, on the site's clock

    def written_today(self, now_s: float) -> tuple[float, ...]:
        """Return the times of its writes in the last 24 hours."""
        return tuple(time_s for time_s in self.writes_s if now_s - time_s < _DAY_S)

    def with_write(self, now_s: float) -> "SavedSetting":
        """Return it with one more write, made now."""
        return replace(self, writes_s=(*self.written_today(now_s), now_s))


class SavedSettings:
    """The SavedSetting of every lever, kept in the store. Each bus's worker may call it."""

    def __init__(self, store_writer: StoreWriter) -> None:
        self._store_writer, self._lock = store_writer, threading.Lock()
        found = stored(store_writer.store, LEVERS, list[SavedSetting]) or []
        self._found = document(found)
        self._saved_settings = {
            (setting.device, setting.profile, setting.lever): setting for setting in found
        }

    def of(self, device: str, profile: str, lever: LeverName) -> SavedSetting:
        """Return a lever's entry, or an empty one."""
        return self._saved_settings.get((device, profile, lever)) or SavedSetting(device, profile, lever)

    def taken(self) -> list[SavedSetting]:
        """Return the entries of the levers that have not been handed back."""
        return [setting for setting in self._saved_settings.values() if setting.original is not None]

    def left_behind(self, site: Site) -> Conditions:
        """An alarm's condition for each device that holds a command which this run will not hand back."""
        ours = {(each.name, each.profile) for each in site.device} if site.site.mode == "control" else set()
        found: Conditions = {}
        for setting in self.taken():
            if (setting.device, setting.profile) not in ours:
                found |= condition("left", setting.device)
        return found

    def keep(self, setting: SavedSetting) -> None:
        """Replace a lever's entry, and queue all entries for the disk."""
        with self._lock:
            self._saved_settings = self._saved_settings | {
                (setting.device, setting.profile, setting.lever): setting
            }
        self._store_writer.put(LEVERS, lambda: document(list(self._saved_settings.values())))

    def original_is_saved(self, setting: SavedSetting) -> bool:
        """Whether the disk knows what the lever was before."""
        on_disk = self._store_writer.on_disk.get(LEVERS, self._found)["value"]
        key = [setting.device, setting.profile, setting.lever]
        return any(
            [h["device"], h["profile"], h["lever"]] == key and h["original"] is not None for h in on_disk
        )

    @property
    def saved(self) -> bool:
        """Whether every change has reached the disk."""
        return self._store_writer.is_saved(LEVERS)
