"""The latest days of one quantity, as a table of days by quarter hours."""

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints

SLOT_S = 900
SLOTS, HOUR_SLOTS = 86400 // SLOT_S, 3600 // SLOT_S
_LEAST_LIMITED_SHARE = (
    0.1  # a slot that was limited for less than this share of its time counts as not limited
)


class History:
    """Quarter-hour means of one quantity over the latest `days`. Its size is fixed however long it runs."""

    def __init__(self, days: int) -> None:
        self._days = days
        self._today = 0  # the last row, in days since 1970 on this quantity's clock
        # Per slot: the share of it that was seen, the sum of value times that share, and the share
        # in which the plant held the power down, so that the reading is only a lower bound.
        self._table = np.zeros((3, days, SLOTS))

    def add(self, clock_s: Ints, length_s: Ints, values: Floats, limited: Flags) -> None:
        """Add mean values over intervals that start at `clock_s`. `limited` marks curtailed or shed ones."""
        if not len(clock_s):
            return
        end_s, first = clock_s + length_s, clock_s // SLOT_S
        counts = -(-end_s // SLOT_S) - first
        interval = np.repeat(np.arange(len(counts)), counts)
        slot = np.arange(len(interval)) + (first + counts - np.cumsum(counts))[interval]
        inside_s = np.minimum(end_s[interval], (slot + 1) * SLOT_S) - np.maximum(
            clock_s[interval], slot * SLOT_S
        )
        self._advance_to(int(end_s.max() - 1) // 86400)
        cell = slot - (self._today + 1 - self._days) * SLOTS
        share = inside_s / SLOT_S * (cell >= 0)
        for layer, amount in zip(self._table, (1.0, values[interval], limited[interval]), strict=True):
            np.add.at(layer.reshape(-1), np.maximum(cell, 0), share * amount)

    def window(self, today: int, days: int) -> tuple[Floats, Flags]:
        """Return the means (NaN if unknown) and the limited flags, as [day, slot] ending with `today`."""
        table, ahead = np.zeros((3, days, SLOTS)), today - self._today
        first, end = max(0, days - self._days - ahead), min(days, days - ahead)
        if first < end:
            shift = self._days - days + ahead
            table[:, first:end] = self._table[:, first + shift : end + shift]
        seen, total, limited = table
        return total / np.where(seen > 0, seen, np.nan), limited > _LEAST_LIMITED_SHARE * seen

    def _advance_to(self, day: int) -> None:
        passed = min(day - self._today, self._days)
        if passed > 0:
            self._table[:, : self._days - passed] = self._table[:, passed:]
            self._table[:, self._days - passed :] = 0
            self._today = day
