"""The machines on the AC bus, at the pace of their governors and inverters."""

import math
from dataclasses import dataclass

from gateway.site.ac import Ac

_INVERTER_FILTER_S = 0.1  # a droop behind this filter is an inertia
_SURGE, _OVERLOAD, _OVERLOAD_S = 1.5, 1.2, 10.0
_ENGINE_H_S, _ENGINE_LAG_S, _GOVERNOR_RESET_S = 1.5, 0.25, 1.5
_FRICTION, _ENGINE_OVERLOAD = 0.05, 1.1
_KVAR_PER_KW, _VOLTAGE_DROOP = 0.6, 0.04
_CURTAILS_FROM, _CURTAILED_AT, _RECONNECTS_S = 0.02, 0.04, 20.0
_INRUSH, _INRUSH_S, _KW_PER_HZ = 0.4, 0.5, 1.0  # the last is per unit


def _clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


class Former:
    """A grid-forming machine, which sets frequency and voltage while it is `online`."""

    def __init__(self, ac: Ac, rated_kw: float, inertia: float) -> None:
        self.rated_kw, self.inertia = rated_kw, inertia  # kW for each Hz a second
        self.kvar_per_v = _KVAR_PER_KW * rated_kw / (_VOLTAGE_DROOP * ac.voltage_v)
        self.online = False
        self.stood_s = math.inf
        self.bias_hz = self.bias_v = self.kw = self.kvar = 0.0
        self._nominal_hz = ac.frequency_hz

    def drive_kw(self, hz: float, step_s: float) -> float:
        """Advance by `step_s`, and return the power that it supplies, before its inertial response."""
        raise NotImplementedError

    def trip(self) -> None:
        """Take the machine off the bus."""
        if self.online:
            self.online, self.stood_s, self.kw, self.kvar = False, 0.0, 0.0, 0.0


class Inverter(Former):
    """A grid-forming battery inverter with a fixed droop.

    Given a set-point, it follows that and adds only inertia.
    """

    def __init__(self, ac: Ac, rated_kw: float) -> None:
        self._kw_per_hz = rated_kw / (ac.frequency_hz * ac.inverter_droop_pct / 100)
        super().__init__(ac, rated_kw, _INVERTER_FILTER_S * self._kw_per_hz)
        self.online = True
        self.setpoint_kw: float | None = None
        self.charge_kw = self.discharge_kw = math.inf  # what the battery allows
        self._overloaded_s = 0.0

    def drive_kw(self, hz: float, step_s: float) -> float:
        """Return its power within its limits, with discharge positive. A long overload trips it."""
        kw = self.setpoint_kw
        if kw is None:
            kw = self._kw_per_hz * (self._nominal_hz + self.bias_hz - hz)
        self._overloaded_s = self._overloaded_s + step_s if abs(self.kw) > _OVERLOAD * self.rated_kw else 0.0
        if self._overloaded_s > _OVERLOAD_S:
            self.trip()
            return 0.0
        most_kw = _SURGE * self.rated_kw
        return _clamp(kw, -min(most_kw, self.charge_kw), min(most_kw, self.discharge_kw))


class Alternator(Former):
    """A diesel genset. Its governor droops or, if `isochronous`, restores the frequency."""

    def __init__(self, ac: Ac, rated_kw: float) -> None:
        super().__init__(ac, rated_kw, 2 * _ENGINE_H_S * rated_kw / ac.frequency_hz)
        self.kw_per_hz = rated_kw / (ac.frequency_hz * ac.governor_droop_pct / 100)
        self.isochronous = False
        self.limit_kw = math.inf
        self._shaft_kw = self._reset_kw = 0.0

    def drive_kw(self, hz: float, step_s: float) -> float:
        """Advance the governor and the engine, and return the shaft power."""
        low_kw, high_kw = -_FRICTION * self.rated_kw, min(_ENGINE_OVERLOAD * self.rated_kw, self.limit_kw)
        asked_kw = self.kw_per_hz * (self._nominal_hz + self.bias_hz - hz)
        reset_kw = self._reset_kw + asked_kw * step_s / _GOVERNOR_RESET_S
        self._reset_kw = _clamp(reset_kw, low_kw, high_kw) if self.isochronous else 0.0
        fuelled_kw = _clamp(asked_kw + self._reset_kw, low_kw, high_kw)
        self._shaft_kw += (fuelled_kw - self._shaft_kw) * step_s / _ENGINE_LAG_S
        return self._shaft_kw

    def trip(self) -> None:
        """Take the genset off the bus, and reset its governor."""
        super().trip()
        self._shaft_kw = self._reset_kw = 0.0


@dataclass
class Follower:
    """A grid-following PV or wind inverter. It needs a live bus, and curtails as the frequency rises."""

    available_kw: float = 0.0
    kw: float = 0.0
    live_s: float = math.inf

    def feed_kw(self, hz_pu: float, step_s: float) -> float:
        """Advance by `step_s`, and return its output."""
        self.live_s += step_s
        kept = _clamp((1 + _CURTAILED_AT - hz_pu) / (_CURTAILED_AT - _CURTAILS_FROM), 0.0, 1.0)
        target_kw = self.available_kw * kept if self.live_s >= _RECONNECTS_S else 0.0
        # It backs off fast, and comes up gently.
        self.kw += (target_kw - self.kw) * step_s / (0.2 if target_kw < self.kw else 2.0)
        return self.kw


@dataclass
class LoadCircuit:
    """A switched load with inrush, whose power depends on frequency and voltage."""

    demand_kw: float = 0.0
    connected: bool = True
    shorted: bool = False
    kw: float = 0.0
    live_s: float = math.inf

    def draw_kw(self, hz_pu: float, volts_pu: float, step_s: float) -> float:
        """Advance by `step_s`, and return the power that it draws, as a positive number."""
        self.live_s = self.live_s + step_s if self.connected else 0.0
        inrush = _INRUSH * math.exp(-self.live_s / _INRUSH_S) if self.live_s < 10 * _INRUSH_S else 0.0
        share = (1 + inrush) * (1 + _KW_PER_HZ * (hz_pu - 1)) * min(1.0, volts_pu / 0.9)
        self.kw = self.demand_kw * share * self.connected
        return self.kw
