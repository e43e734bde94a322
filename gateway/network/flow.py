"""AC power flow on a radial or meshed feeder, with ZIP loads.

The unknowns are the bus voltages and the branch currents, so a switch with no impedance needs no
special case. The network's matrix is factored once. Each round then turns the loads into currents
and solves for all cases together. A case that does not settle so goes to Newton's method.
"""

from dataclasses import dataclass

import numpy as np
from cvxopt import matrix, sparse, spdiag, umfpack

from gateway.common.arrays import Flags, Floats
from gateway.network.feeder import Complexes, Feeder, at_voltage
from gateway.network.sparse import Sparse, view

_SETTLED_PU = 1e-10
_ROUNDS, _NEWTON_ROUNDS = 40, 25
_COLLAPSED_PU = 0.05


@dataclass(frozen=True)
class Flow:
    """The result of a power flow, in per unit.

    The last axis is the case. A case that did not converge holds no current, at nominal voltage.
    """

    voltage: Complexes  # [bus, case]
    current: Complexes  # [branch, case], through its impedance
    supplied_kva: Complexes  # into the held buses, beyond what the demand there already counts
    loss_kw: Floats
    converged: Flags


class PowerFlow:
    """The power flow solver for one state of the switches, in which every bus is fed.

    Keep it to solve again without a new factorisation.
    """

    def __init__(self, feeder: Feeder, closed: Flags | None = None, held: Flags | None = None) -> None:
        """`held` marks the buses whose voltage is given. The defaults are those of the files."""
        branches, count = feeder.branches, len(feeder.buses)
        closed = branches.closed if closed is None else closed
        self._held = feeder.buses.slack if held is None else held
        self._branches, self._count, self._shunt = branches, count, feeder.shunts(closed)
        on, size = np.flatnonzero(closed), count + len(branches)
        ends, through = np.concatenate((branches.start[on], branches.end[on])), count + np.tile(on, 2)
        signs = np.concatenate((branches.tap[on], -np.ones(len(on))))
        free, diagonal = ~self._held[ends], np.arange(size)
        own = np.concatenate((np.where(self._held, 1, self._shunt), np.where(closed, -branches.impedance, 1)))
        self._matrix = Sparse(
            np.concatenate((diagonal, through, ends[free])),
            np.concatenate((diagonal, ends, through[free])),
            np.concatenate((own, signs, signs[free])),
            (size, size),
        ).to_cvxopt()
        self._factor = umfpack.numeric(self._matrix, umfpack.symbolic(self._matrix))
        self._leaving = np.bincount(through[~free] - count, signs[~free], len(branches))

    def solve(self, demand: Complexes, held_pu: Floats | float = 1.0) -> Flow:
        """Return the flow for each case, with the held buses at `held_pu`.

        `demand` is [ZIP part, bus, case], in kVA at nominal voltage. A source is a negative load.
        """
        count, cases = self._count, demand.shape[2]
        held_pu = np.broadcast_to(held_pu, cases)
        column = matrix(0j, (self._matrix.size[0], cases))
        state = np.asarray(column)
        voltage: Complexes = np.full((count, cases), held_pu, dtype=complex)
        with np.errstate(all="ignore"):  # a case past the point of collapse may overflow
            for _ in range(_ROUNDS):
                state[:count], state[count:] = -_drawn(demand, voltage), 0
                state[:count][self._held] = held_pu
                umfpack.solve(self._matrix, self._factor, column)
                converged = np.abs(state[:count] - voltage).max(axis=0) < _SETTLED_PU
                voltage = state[:count].copy()
                if converged.all():
                    break
            for case in np.flatnonzero(~converged).tolist():
                found = self._newton(demand[..., case], float(held_pu[case]))
                converged[case] = found is not None
                state[:, case] = np.arange(len(state)) < count if found is None else found
        voltage, current = state[:count].copy(), state[count:].copy()
        shunt_kva = np.abs(voltage) ** 2 * self._shunt.conj()[:, None]
        at_held = at_voltage(demand[:, self._held], held_pu) + shunt_kva[self._held]
        return Flow(
            voltage,
            current,
            at_held.sum(axis=0) + held_pu * (self._leaving @ current).conj(),
            self._branches.impedance.real @ np.abs(current) ** 2 + shunt_kva.real.sum(axis=0),
            converged,
        )

    def _newton(self, demand: Complexes, held_pu: float) -> Complexes | None:
        count, size = self._count, self._matrix.size[0]
        demand = demand * ~self._held
        state = np.where(np.arange(size) < count, held_pu, 0j)
        real, imaginary = self._matrix.real(), self._matrix.imag()
        for _ in range(_NEWTON_ROUNDS):
            voltage = state[:count]
            error = view(self._matrix * matrix(state)).astype(complex)
            error[:count] += _drawn(demand, voltage) - held_pu * self._held
            # A load's current changes by `plain` * dV + `mirrored` * conj(dV).
            slope = (demand[0] + demand[1] / (2 * np.abs(voltage))).conj()
            plain, mirrored = np.zeros((2, size), dtype=complex)
            plain[:count] = slope
            mirrored[:count] = (slope * voltage - _drawn(demand, voltage)) / voltage.conj()
            more, less = plain + mirrored, plain - mirrored
            left = [real + spdiag(matrix(more.real.copy())), imaginary + spdiag(matrix(more.imag.copy()))]
            right = [-imaginary - spdiag(matrix(less.imag.copy())), real + spdiag(matrix(less.real.copy()))]
            change = matrix(np.concatenate((error.real, error.imag)))
            try:
                umfpack.linsolve(sparse([left, right]), change)
            except ArithmeticError:
                return None
            move = view(change)[:size] + 1j * view(change)[size:]
            state = state - move
            if not (np.isfinite(state).all() and np.abs(state[:count]).min() > _COLLAPSED_PU):
                return None
            if np.abs(move[:count]).max() < _SETTLED_PU:
                return state
        return None

    def carried_share(self, demand: Complexes, held_pu: float) -> float:
        """Return roughly the largest share of one case's demand for which the flow has a solution."""
        low, high = 1e-6, 1.0
        for _ in range(11):
            middle = float(np.sqrt(low * high))
            solved = self.solve(middle * demand, held_pu).converged.all()
            low, high = (middle, high) if solved else (low, middle)
        return low


def _drawn(demand: Complexes, voltage: Complexes) -> Complexes:
    return (at_voltage(demand, np.abs(voltage)) / voltage).conj()
