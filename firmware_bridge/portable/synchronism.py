"""The synchronism check: whether a breaker between the site and the grid may close."""

_DEAD_SHARE = 0.2  # of the nominal voltage
_GRID_HZ, _GRID_V = 0.02, 0.1  # the shares by which a healthy grid may be off nominal
_STARVED = 0.03  # below nominal: the sources have no power left with which to match the grid
_USUALLY_CLOSES_S, _CLOSES_WITHIN_S = 0.1, 0.2  # from a sample to the contacts meeting
_JITTER_DEG = 5.0


def is_dead(hz: float, volts: "float | None", nominal_v: float) -> bool:
    """Whether the bus is dead. Both sensors must agree, so that one broken wire sheds nothing."""
    return hz == 0 and (volts is None or volts < _DEAD_SHARE * nominal_v)


def phase_follows(before_deg: float, phase_deg: float, slip_hz: float, step_s: float) -> bool:
    """Whether the phase angle moved as the slip predicts. After a stray edge it does not."""
    return abs((phase_deg - before_deg - 360 * slip_hz * step_s + 180) % 360 - 180) <= _JITTER_DEG


class SyncCheck:
    """The limits on slip, voltage difference and phase angle for closing onto the grid."""

    def __init__(self, settings: dict[str, float]) -> None:
        self._nominal_hz, self._nominal_v = settings["nominal_hz"], settings["nominal_v"]
        self._most_hz, self._most_v = settings["sync_hz"], settings["sync_v"]
        self._most_deg = settings["sync_deg"]

    def grid_is_healthy(self, hz: float, volts: float) -> bool:
        """Whether the grid is within 2 % of nominal frequency and 10 % of nominal voltage."""
        return abs(hz / self._nominal_hz - 1) <= _GRID_HZ and abs(volts / self._nominal_v - 1) <= _GRID_V

    def is_matched(self, slip_hz: float, difference_v: float) -> bool:
        """Whether slip and voltage difference are both within their limits."""
        return abs(slip_hz) <= self._most_hz and abs(difference_v) <= self._most_v

    def is_starved(self, hz: float) -> bool:
        """Whether the bus is live but over 3 % below nominal frequency, so its sources are exhausted."""
        return 0 < hz < (1 - _STARVED) * self._nominal_hz

    def is_time_to_close(self, slip_hz: float, phase_deg: float) -> bool:
        """Whether the phase is within limits now and when the contacts meet, and waiting gains nothing.

        Slip and phase are the site's less the grid's.
        """
        deg_per_s = 360 * slip_hz
        within = max(abs(phase_deg), abs(phase_deg + deg_per_s * _CLOSES_WITHIN_S)) <= self._most_deg
        return within and (phase_deg + deg_per_s * _USUALLY_CLOSES_S) * slip_hz >= 0
