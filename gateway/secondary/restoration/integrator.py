"""Brings frequency and voltage back to nominal by shifting every source's droop curve equally.

A common offset keeps the banks' SoC-weighted shares of the load unchanged.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from firmware_bridge.portable.droop import DEAD_BAND, MOST_OFFSET, MOST_V_OFFSET, Droop, clamp
from gateway.secondary.estimation.ac_bus import Bus

_RESTORES_S, _FADES_S = 5.0, 20.0
_MOST_RESTORED_V = 0.05  # a voltage sensor that is wrong can do no worse than this
_UNLOADED, _LOADED = 0.05, 0.98
_PROBE = 0.002  # of nominal: a trial offset, to test whether any bank would respond


@dataclass(frozen=True, slots=True)
class Offsets:
    """A shift of frequency (Hz) and voltage (V). Positive values raise them."""

    hz: float = 0.0
    volts: float = 0.0


@dataclass(frozen=True, slots=True)
class Bank:
    """A bank on droop, as its node sees it."""

    droop: Droop
    soc_pct: float | None
    setpoint_kw: float


@dataclass(frozen=True, slots=True)
class Formers:
    """The grid-forming sources that take the offsets."""

    banks: Sequence[Bank]
    loadings: Sequence[float]  # of the running gensets that take the offset, as shares of their ratings


class Restoration:
    """The integral controller that sets the common droop offsets."""

    def __init__(self, nominal_hz: float, nominal_v: float, lag_s: float) -> None:
        self._nominal_hz, self._nominal_v = nominal_hz, nominal_v
        self._restores_s = max(_RESTORES_S, lag_s)
        self.offsets = Offsets()

    def restore(self, bus: Bus, target: Offsets, formers: Formers, step_s: float) -> None:
        """Integrate the frequency and voltage errors over `step_s`.

        `target` is where the bus should be, as offsets from nominal.
        """
        hz, volts = bus.hz or self._nominal_hz, bus.volts
        gain, fade = min(0.5, step_s / self._restores_s), min(1.0, step_s / _FADES_S)
        offsets, error_hz = self.offsets, self._nominal_hz + target.hz - hz
        if abs(error_hz) <= DEAD_BAND * self._nominal_hz:
            offset_hz = offsets.hz
        elif self._would_respond(formers, hz, error_hz):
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
        self._set_clamped(offset_hz, offset_v)

    def follow(self, hz: float, volts: float | None, step_s: float) -> None:
        """Track the measured bus while another source regulates it.

        A droop curve that is centred on the bus leaves each bank at its set-point.
        """
        gain, offsets = min(1.0, step_s / 2), self.offsets
        wanted_v = 0.0 if volts is None else volts - self._nominal_v
        self._set_clamped(
            offsets.hz + gain * (hz - self._nominal_hz - offsets.hz),
            offsets.volts + gain * (wanted_v - offsets.volts),
        )

    def fade(self, step_s: float) -> None:
        """Let the offsets decay towards zero over `step_s`."""
        kept = 1 - min(1.0, step_s / _RESTORES_S)
        self._set_clamped(self.offsets.hz * kept, self.offsets.volts * kept)

    def _would_respond(self, formers: Formers, hz: float, error_hz: float) -> bool:
        if any(share < _LOADED if error_hz > 0 else share > _UNLOADED for share in formers.loadings):
            return True
        probe_hz = _PROBE * self._nominal_hz * (1 if error_hz > 0 else -1)
        return any(
            bank.droop.power_kw(hz, bank.soc_pct, bank.setpoint_kw, self.offsets.hz + probe_hz)
            != bank.droop.power_kw(hz, bank.soc_pct, bank.setpoint_kw, self.offsets.hz)
            for bank in formers.banks
        )

    def _set_clamped(self, hz: float, volts: float) -> None:
        most_hz, most_v = MOST_OFFSET * self._nominal_hz, MOST_V_OFFSET * self._nominal_v
        self.offsets = Offsets(clamp(hz, -most_hz, most_hz), clamp(volts, -most_v, most_v))
