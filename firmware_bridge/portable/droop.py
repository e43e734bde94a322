"""A bank's SoC-weighted frequency and voltage droop, with no communication. See docs/methods/node.md."""

from math import exp

# Frequencies here are shares of the nominal one, so that 50 and 60 Hz behave alike.
DEAD_BAND = 0.0002  # wider than two nodes' clocks differ, so that no idle bank charges another
MOST_OFFSET, MOST_V_OFFSET = 0.02, 0.1
SHEDS_FIRST, SHEDS_LAST = 0.032, 0.044  # lower-priority loads are shed between these
_RESERVE_OPENS, _RESERVE_OPEN = 0.046, 0.054
SHEDS_DEAREST = 0.06

RESERVE_PCT = 3.0  # below the minimum SoC, for the highest-priority load alone
_TAPER_PCT = 0.5
_E_FOLD_PCT = 20.0  # a gap in SoC shrinks to 1/e while the banks move this far


def clamp(value: float, low: float, high: float) -> float:
    """Return the value limited to the range from `low` to `high`."""
    return min(max(value, low), high)


def towards(value: float, target: float, most: float) -> float:
    """Return the value moved towards the target by at most `most`."""
    return value + clamp(target - value, -most, most)


def weight(soc_pct: float, *, discharging: bool) -> float:
    """Return the droop gain's factor, 1 at 50 % SoC. It is exponential, to balance as fast at any SoC."""
    return exp((soc_pct - 50 if discharging else 50 - soc_pct) / _E_FOLD_PCT)


class Droop:
    """One bank's droop. `kw_per_hz` must be proportional to capacity across a site, or the SoCs diverge."""

    def __init__(self, settings: dict[str, float]) -> None:
        self.nominal_hz, self._droop_hz = settings["nominal_hz"], settings["droop_hz"]
        self._kw_per_hz, self._kvar_per_v = settings["kw_per_hz"], settings["kvar_per_v"]
        self._charge_kw, self._discharge_kw = settings["charge_kw"], settings["discharge_kw"]
        self._min_pct, self._max_pct = settings["soc_min_pct"], settings["soc_max_pct"]
        self._full_pct = settings["soc_full_pct"]

    def power_kw(self, hz: float, soc_pct: "float | None", setpoint_kw: float, offset_hz: float) -> float:
        """Return the bank's power, discharge positive. With no SoC, the BMS must enforce the SoC limits."""
        under_hz = self.nominal_hz + offset_hz - hz
        beyond_hz = under_hz - clamp(under_hz, -DEAD_BAND * self.nominal_hz, DEAD_BAND * self.nominal_hz)
        share = weight(50.0 if soc_pct is None else soc_pct, discharging=beyond_hz > 0)
        kw = setpoint_kw + self._kw_per_hz * share * beyond_hz
        # Whatever its SoC and set-point, a bank stops opposing the bus at one `droop_hz` of deviation, and
        # gives its full power at two.
        droops = beyond_hz / self._droop_hz
        kw = max(kw, (droops - 1) * (self._discharge_kw if droops > 1 else self._charge_kw))
        kw = min(kw, (droops + 1) * (self._charge_kw if droops < -1 else self._discharge_kw))
        if soc_pct is None:
            return clamp(kw, -self._charge_kw, self._discharge_kw)
        return clamp(kw, -self._charge_room_kw(soc_pct, setpoint_kw), self._discharge_room_kw(hz, soc_pct))

    def drop_v(self, reactive_kvar: float, soc_pct: "float | None") -> float:
        """Return the voltage drop for this output. Reactive power costs only losses, so SoC counts less."""
        share = weight(50.0 if soc_pct is None else soc_pct, discharging=True) ** 0.25
        return reactive_kvar / (self._kvar_per_v * share)

    def _charge_room_kw(self, soc_pct: float, setpoint_kw: float) -> float:
        own_kw = self._charge_kw * _tapered(self._max_pct - soc_pct)
        return max(own_kw, min(-setpoint_kw, self._charge_kw * _tapered(self._full_pct - soc_pct)))

    def _discharge_room_kw(self, hz: float, soc_pct: float) -> float:
        """Return the discharge limit. The reserve opens only after every lower-priority load is shed."""
        opened = clamp((1 - hz / self.nominal_hz - _RESERVE_OPENS) / (_RESERVE_OPEN - _RESERVE_OPENS), 0, 1)
        reserve = opened * _tapered(soc_pct - self._min_pct + RESERVE_PCT)
        return self._discharge_kw * max(_tapered(soc_pct - self._min_pct), reserve)


def _tapered(margin_pct: float) -> float:
    return clamp(margin_pct / _TAPER_PCT, 0.0, 1.0)
