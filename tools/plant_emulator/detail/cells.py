"""A cell model: open-circuit voltage, series resistance, two RC branches and slowly available charge."""

import math
from bisect import bisect_right
from typing import NamedTuple

from gateway.site.detail import Circuit

_SHARE_A_STEP, _MOST_STEPS = 0.05, 20  # of the capacity, at full power
_EMPTY_RISE, _EMPTY_DECAY = 2.0, 24.0  # resistances triple towards empty, and are flat from 20 % up


class CellState(NamedTuple):
    """The cells' charge, its part that is not yet available, and their branch and terminal voltages."""

    charge: float  # a share of the capacity, as is the next
    unavailable: float
    branch_v: tuple[float, ...]
    volts: float


class Cells:
    """The equivalent circuit of a whole bank. It holds no state."""

    def __init__(self, circuit: Circuit, capacity_kwh: float, rated_kw: float) -> None:
        self.circuit, self._c_rate = circuit, rated_kw / capacity_kwh
        self._capacity_ah = 1000 * capacity_kwh / circuit.area_v()
        self._shares = [pct / 100 for pct, _ in circuit.voltage_curve]
        self._volts = [volts for _, volts in circuit.voltage_curve]

    def rested(self, charge: float) -> CellState:
        """Return the state after a long rest at this share of full charge."""
        return CellState(charge, 0.0, (0.0,) * len(self.circuit.branches), self._rest_v(charge))

    def energy_kwh(self, charge: float) -> float:
        """Return the energy stored at this share of full charge."""
        return self._capacity_ah * self.circuit.area_v(100 * charge) / 1000

    def after(self, state: CellState, kw: float, hours: float) -> tuple[CellState, float]:
        """Return the state after this DC power, discharge positive, and the least margin to its limits.

        The margin counts only the limits in the power's direction, and is negative if one was passed.
        """
        circuit, watts = self.circuit, 1000 * kw
        steps = min(_MOST_STEPS, math.ceil(self._c_rate * hours / _SHARE_A_STEP) or 1)
        step_h = hours / steps
        per_ampere = step_h / self._capacity_ah
        # Each lag: what remains of its start at the end of a step, and on average through it.
        lags = [(ohm, *_decay(3600 * step_h / seconds)) for ohm, seconds in circuit.branches]
        kept, mean_kept = _decay(step_h / circuit.recovery_h)
        held_per_ampere = (100 / circuit.available_pct - 1) * circuit.recovery_h / self._capacity_ah
        charge, unavailable, branch_v, volts = state
        margin = math.inf
        for _ in range(steps):
            amperes = watts / self._rest_v(charge - unavailable)
            for _ in range(2):  # the voltage halfway through depends on the current, and it on that
                held = held_per_ampere * amperes
                middle = charge - amperes * per_ampere / 2 - held - (unavailable - held) * mean_kept
                rise = 1 + _EMPTY_RISE * math.exp(-_EMPTY_DECAY * max(middle, 0.0))
                source_v, ohms = self._rest_v(middle), rise * circuit.series_ohm
                for across_v, (ohm, _, mean) in zip(branch_v, lags, strict=True):
                    source_v -= across_v * mean
                    ohms += rise * ohm * (1 - mean)
                amperes = 2 * watts / (source_v + math.sqrt(max(source_v**2 - 4 * ohms * watts, 0.0)))
            charge -= amperes * per_ampere
            unavailable = unavailable * kept + held_per_ampere * amperes * (1 - kept)
            branch_v = tuple(
                across_v * left + rise * ohm * amperes * (1 - left)
                for across_v, (ohm, left, _) in zip(branch_v, lags, strict=True)
            )
            available = charge - unavailable
            volts = self._rest_v(available) - rise * circuit.series_ohm * amperes - sum(branch_v)
            if kw >= 0:
                margin = min(margin, available, volts / circuit.min_v - 1)
            else:
                margin = min(margin, 1 - available, 1 - volts / circuit.max_v)
            if volts < circuit.min_v / 2:
                break  # the voltage has collapsed, and the margin shows it
        return CellState(charge, unavailable, branch_v, volts), margin

    def _rest_v(self, available: float) -> float:
        shares, volts = self._shares, self._volts
        available = min(max(available, 0.0), 1.0)
        high = min(bisect_right(shares, available), len(shares) - 1)
        slope = (volts[high] - volts[high - 1]) / (shares[high] - shares[high - 1])
        return volts[high] - slope * (shares[high] - available)


def _decay(time_constants: float) -> tuple[float, float]:
    return math.exp(-time_constants), -math.expm1(-time_constants) / time_constants
