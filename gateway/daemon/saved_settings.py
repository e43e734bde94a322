"""Which levers the gateway has taken, what they were before, and how often it has written them.

This is on disk before a stored setting changes, so that a crash loses neither the way back nor the count.
"""

import threading
from dataclasses import dataclass, replace

from firmware_bridge.device import LeverName, Original
from gateway.daemon.documents import LEVERS, document, stored
from gateway.daemon.store_writer import Scribe
from gateway.site.model import Site

_DAY_S = 86400


@dataclass(frozen=True)
class Hold:
    device: str
    profile: str
    lever: LeverName
    original: Original | None = None  # None once it has been handed back
    writes_s: tuple[float, ...] = ()  # to memory that wears, on the site's clock

    def written_today(self, now_s: float) -> tuple[float, ...]:
        return tuple(time_s for time_s in self.writes_s if now_s - time_s < _DAY_S)

    def with_write(self, now_s: float) -> "Hold":
        return replace(self, writes_s=(*self.written_today(now_s), now_s))


class Holds:
    def __init__(self, scribe: Scribe) -> None:
        self._scribe, self._lock = scribe, threading.Lock()
        found = stored(scribe.store, LEVERS, list[Hold]) or []
        self._found = document(found)
        self._holds = {(hold.device, hold.profile, hold.lever): hold for hold in found}

    def of(self, device: str, profile: str, lever: LeverName) -> Hold:
        return self._holds.get((device, profile, lever)) or Hold(device, profile, lever)

    def taken(self) -> list[Hold]:
        return [hold for hold in self._holds.values() if hold.original is not None]

    def left_behind(self, site: Site) -> dict[str, str]:
        """An alarm's condition for each device that holds a command which this run will not hand back."""
        ours = {(each.name, each.profile) for each in site.device} if site.site.mode == "control" else set()
        return {
            f"left:{hold.device}": f'Device "{hold.device}" still has a command from an earlier run. '
            "Stop the gateway and run `mgw release`."
            for hold in self.taken()
            if (hold.device, hold.profile) not in ours
        }

    def keep(self, hold: Hold) -> None:
        with self._lock:
            self._holds = self._holds | {(hold.device, hold.profile, hold.lever): hold}
        self._scribe.put(LEVERS, lambda: document(list(self._holds.values())))

    def has_way_back(self, hold: Hold) -> bool:
        """Whether the disk knows what the lever was before."""
        on_disk = self._scribe.on_disk.get(LEVERS, self._found)["value"]
        key = [hold.device, hold.profile, hold.lever]
        return any(
            [h["device"], h["profile"], h["lever"]] == key and h["original"] is not None for h in on_disk
        )

    @property
    def saved(self) -> bool:
        return self._scribe.is_saved(LEVERS)
