"""Whether a breaker between the site and the grid may close."""

_DEAD_SHARE = 0.2  # of the nominal voltage
_GRID_HZ, _GRID_V = 0.02, 0.1  # the shares by which a healthy grid may be off nominal


def is_dead(hz: float, volts: "float | None", nominal_v: float) -> bool:
    """Both sensors must agree, so that one broken wire darkens nothing."""
    return hz == 0 and (volts is None or volts < _DEAD_SHARE * nominal_v)


class SyncCheck:
    def __init__(self, settings: dict[str, float]) -> None:
        self._nominal_hz, self._nominal_v = settings["nominal_hz"], settings["nominal_v"]
        self._most_hz, self._most_v = settings["sync_hz"], settings["sync_v"]
        self._most_deg = settings["sync_deg"]

    def grid_is_healthy(self, hz: float, volts: float) -> bool:
        return abs(hz / self._nominal_hz - 1) <= _GRID_HZ and abs(volts / self._nominal_v - 1) <= _GRID_V

    def is_matched(self, slip_hz: float, difference_v: float) -> bool:
        return abs(slip_hz) <= self._most_hz and abs(difference_v) <= self._most_v

    def is_in_phase(self, slip_hz: float, phase_deg: float, closes_in_s: float) -> bool:
        """Now, and when the contacts meet. Slip and phase are the site's less the grid's."""
        return max(abs(phase_deg), abs(phase_deg + 360 * slip_hz * closes_in_s)) <= self._most_deg
