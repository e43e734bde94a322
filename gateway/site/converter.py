"""A converter's losses, from its `efficiency_curve`."""

import numpy as np

from gateway.common.arrays import Floats
from gateway.site.detail import Pairs

_FAR_BEYOND_PCT = 1e14


class Converter:
    """Converts between a converter's AC and DC power.

    Between pairs, DC power is linear in AC power. Beyond the first and last, their efficiency holds.
    """

    def __init__(self, curve: Pairs, rated_kw: float) -> None:
        load_pct, efficiency = np.array([(0, 1), *curve, (_FAR_BEYOND_PCT, curve[-1][1])]).T
        self._ac_kw = load_pct / 100 * (rated_kw or 1.0)
        self._drawn_kw, self._stored_kw = self._ac_kw / efficiency, self._ac_kw * efficiency

    def dc_kw(self, ac_kw: float) -> float:
        """Return the DC power for this AC power. Both are positive towards the AC side."""
        if ac_kw > 0:
            return float(np.interp(ac_kw, self._ac_kw, self._drawn_kw))
        return -float(np.interp(-ac_kw, self._ac_kw, self._stored_kw))

    def ac_kw(self, dc_kw: float) -> float:
        """Return the AC power for this DC power: the inverse of `dc_kw`."""
        if dc_kw > 0:
            return float(np.interp(dc_kw, self._drawn_kw, self._ac_kw))
        return -float(np.interp(-dc_kw, self._stored_kw, self._ac_kw))

    def delivered_kw(self, dc_kw: Floats) -> Floats:
        """Return the AC power for each of a source's DC powers, which are not negative."""
        return np.interp(dc_kw, self._drawn_kw, self._ac_kw)
