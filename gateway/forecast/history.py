"""The last four weeks of one quantity, as a table of days by quarter hours."""

import numpy as np

DAYS = 29  # four weeks and today
SLOT_S = 900
SLOTS = 86400 // SLOT_S


class History:
    """The last row is today. Its size is fixed, however long the gateway runs."""

    def __init__(self) -> None:
        self.today = 0  # days since 1970 on this quantity's clock
        # Per slot: the share of it that was seen, the sum of power times that share, and the share
        # in which the plant held the power down, so that the reading is only a lower bound.
        self._table = np.zeros((3, DAYS, SLOTS))
        self.seen, self.total_kw, self.limited = self._table

    def advance_to(self, day: int) -> None:
        passed = min(day - self.today, DAYS)
        if passed > 0:
            self._table[:, : DAYS - passed] = self._table[:, passed:]
            self._table[:, DAYS - passed :] = 0
            self.today = day

    def add(self, clock_s: int, length_s: int, kw: float, *, limited: bool) -> None:
        end_s = clock_s + length_s
        for slot in range(clock_s // SLOT_S, -(-end_s // SLOT_S)):
            day, column = divmod(slot, SLOTS)
            self.advance_to(day)
            row = DAYS - 1 - (self.today - day)
            if row >= 0:
                share = (min(end_s, (slot + 1) * SLOT_S) - max(clock_s, slot * SLOT_S)) / SLOT_S
                self.seen[row, column] += share
                self.total_kw[row, column] += share * kw
                self.limited[row, column] += share * limited
