"""Bring frequency and voltage back to nominal by moving every source's droop alike.

One offset for all leaves the banks' shares as their SoC made them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from firmware_bridge.portable.droop import DEAD_BAND, MOST_OFFSET, MOST_V_OFFSET, Droop, clamp
from gateway.secondary.estimation.ac_bus import Bus

_RESTORES_S, _FADES_S = 5.0, 20.0
_MOST_RESTORED_V = 0.05  # a voltage sensor that is wrong can do no worse than this
_UNLOADED, _LOADED = 0.05, 0.98
_PROBE = 0.002  # of nominal: an offset that would show, if any bank could answer it


@dataclass(frozen=True, slots=True)
class Offsets:
    hz: float = 0.0
    volts: float = 0.0


@dataclass(frozen=True, slots=True)
class Bank:
    """A bank on droop, as its node sees it."""

    law: Droop
    soc_pct: float | None
    setpoint_kw: float


@dataclass(frozen=True, slots=True)
class Formers:
    banks: Sequence[Bank]
    loadings: Sequence[float]  # of the running gensets that take the offset, as shares of their ratings


class Restoration:
    def __init__(self, nominal_hz: float, nominal_v: float, lag_s: float) -> None:
        self._nominal_hz, self._nominal_v = nominal_hz, nominal_v
        self._restores_s = max(_RESTORES_S, lag_s)
        self.offsets = Offsets()

    def restore(self, bus: Bus, target: Offsets, formers: Formers, step_s: float) -> None:
        """`target` is where the bus should be, from nominal."""
        hz, volts = bus.hz or self._nominal_hz, bus.volts
        gain, fade = min(0.5, step_s / self._restores_s), min(1.0, step_s / _FADES_S)
        offsets, error_hz = self.offsets, self._nominal_hz + target.hz - hz
        if abs(error_hz) <= DEAD_BAND * self._nominal_hz:
            offset_hz = offsets.hz
        elif self._would_answer(formers, hz, error_hz):
            offset_hz = offsets.hz + gain * error_hz
        else:
            # Anti-windup. The frequency is then a signal, which sheds load or curtails the sun.
            offset_hz = offsets.hz * (1 - fade)
        if volts is None or not formers.banks:
            offset_v = offsets.volts * (1 - fade)
        else:
            most_v = _MOST_RESTORED_V * self._nominal_v
            offset_v = offsets.volts + gain * (self._nominal_v + target.volts - volts)
            offset_v = clamp(offset_v, target.volts - most_v, target.volts + most_v)
        self._keep(offset_hz, offset_v)

    def follow(self, hz: float, volts: float | None, step_s: float) -> None:
        """Something else holds the bus. Centred on it, the droop leaves each bank at its set-point."""
        gain, offsets = min(1.0, step_s / 2), self.offsets
        wanted_v = 0.0 if volts is None else volts - self._nominal_v
        self._keep(
            offsets.hz + gain * (hz - self._nominal_hz - offsets.hz),
            offsets.volts + gain * (wanted_v - offsets.volts),
        )

    def fade(self, step_s: float) -> None:
        kept = 1 - min(1.0, step_s / _RESTORES_S)
        self._keep(self.offsets.hz * kept, self.offsets.volts * kept)

    def _would_answer(self, formers: Formers, hz: float, error_hz: float) -> bool:
        if any(share < _LOADED if error_hz > 0 else share > _UNLOADED for share in formers.loadings):
            return True
        probe_hz = _PROBE * self._nominal_hz * (1 if error_hz > 0 else -1)
        return any(
            bank.law.power_kw(hz, bank.soc_pct, bank.setpoint_kw, self.offsets.hz + probe_hz)
            != bank.law.power_kw(hz, bank.soc_pct, bank.setpoint_kw, self.offsets.hz)
            for bank in formers.banks
        )

    def _keep(self, hz: float, volts: float) -> None:
        most_hz, most_v = MOST_OFFSET * self._nominal_hz, MOST_V_OFFSET * self._nominal_v
        self.offsets = Offsets(clamp(hz, -most_hz, most_hz), clamp(volts, -most_v, most_v))
