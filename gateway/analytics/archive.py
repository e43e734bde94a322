"""The stored history in quarters of an hour. Each sample is read once, however many people look."""

import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from gateway.analytics.track import Track, joined, record, sources_of
from gateway.series.dates import DAY_S
from gateway.site.model import Site
from gateway.store.records import Sample

Samples = Callable[[int, int, Iterable[str]], Iterable[Sample]]  # since, until, and the names wanted

_LONGEST_SAMPLE_S = 3600
_DAYS_KEPT = 42  # a month, and the week that the estimates look at


@dataclass
class _Day:
    track: Track
    next_s: int  # samples that start earlier have been read
    whole: bool = False


class Archive:
    """The stored history, cached by day.

    Thread-safe. `pause` is called often during a long read, and may hold it back.
    """

    def __init__(self, site: Site, samples: Samples, pause: Callable[[], object] = lambda: None) -> None:
        self.site, self._samples, self._pause = site, samples, pause
        self._sources = sources_of(site)
        self._days: dict[int, _Day] = {}  # by their start in UTC; the one used longest ago is first
        self._lock = threading.Lock()
        self._now_s = 0

    def track(self, start_s: int, end_s: int, now_s: int) -> Track:
        """Return the quarter hours that touch a span. Times are in UTC seconds."""
        days = [self._day(day_s, now_s) for day_s in range(start_s - start_s % DAY_S, end_s, DAY_S)]
        return joined(days).between(start_s, end_s)

    def _day(self, start_s: int, now_s: int) -> Track:
        with self._lock:
            if now_s < self._now_s - _LONGEST_SAMPLE_S:
                self._days.clear()  # the clock was set back, so days that were whole may get more
            self._now_s, end_s = now_s, start_s + DAY_S
            day = self._days.pop(start_s, None) or _Day(
                Track.empty(self._sources, start_s, end_s), start_s - _LONGEST_SAMPLE_S
            )
            if not day.whole:
                record(day.track, self.site, self._unread(day, end_s))
                day.whole = now_s > end_s + 2 * _LONGEST_SAMPLE_S
            self._days[start_s] = day
            for old in list(self._days)[:-_DAYS_KEPT]:
                del self._days[old]
            return day.track

    def _unread(self, day: _Day, end_s: int) -> Iterator[Sample]:
        names = [name for each in self._sources.values() for name in each]
        for sample in self._samples(day.next_s, end_s, names):
            self._pause()
            if sample.trusted:
                day.next_s = sample.time_s + 1
                yield sample
