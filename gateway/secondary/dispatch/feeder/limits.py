"""The limits on voltage and current. They are soft, so that there always is a plan."""

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.network.operation import Point
from gateway.secondary.dispatch.feeder.circuit import Circuit
from gateway.secondary.dispatch.feeder.lines import Lines
from gateway.secondary.dispatch.prices import Prices
from gateway.secondary.dispatch.program import Program, Solution

_LIMIT_TIMES = 10  # the dearest load's price, for a kW's worth beyond a limit
_SAG_SHARE = 0.1  # of what shedding a kW costs
_SIDES = 24
_NOISE_SHARE = 1e-4
_FULL_SHARE = 0.98  # of a rating; a polygon reaches it only at its corners


def firm_price(prices: Prices) -> float:
    """Return the penalty per kWh-equivalent beyond a limit, well above the dearest load's price."""
    return _LIMIT_TIMES * float(prices.shed.max(initial=prices.outage))


def within_circle(program: Program, p: Ints, q: Ints, radius: Floats, *, both_ways: bool = True) -> Ints:
    """Add rows that keep (p, q) within `radius`, and return them.

    They form an inscribed polygon, with corners at pure active and pure reactive power.
    """
    angles = (np.arange(_SIDES) + 0.5) * 2 * np.pi / _SIDES
    angles = angles[(np.cos(angles) > 0) | both_ways].reshape(-1, *[1] * p.ndim)
    rows = program.at_most.open(np.broadcast_to(radius * np.cos(np.pi / _SIDES), (len(angles), *p.shape)))
    program.at_most.add(rows, p, np.cos(angles))
    program.at_most.add(rows, q, np.sin(angles))
    return rows


class Limits:
    """The voltage and current limits in a program. Each step pays for its worst bus and its worst branch."""

    def __init__(
        self, program: Program, circuit: Circuit, lines: Lines, prices: Prices, near: Point, sagging: Flags
    ) -> None:
        """In the steps of `sagging`, a low voltage costs less than shedding a load that is worth serving."""
        self._program, self._circuit, self._lines = program, circuit, lines
        self._scale, hours = circuit.problem.power_scale_kw, circuit.problem.timeline.step_h
        # Under the floor, over the band, and over a rating.
        self._beyond = program.variables(np.zeros((3, len(sagging))), np.inf, firm_price(prices) * hours)
        relaxed = _SAG_SHARE * (prices.outage - prices.energy)
        self._add_voltages(np.where(sagging, relaxed, 0.9 * firm_price(prices)) * hours)
        self._add_currents(near)

    def _add_voltages(self, sag_price: Floats) -> None:
        program, circuit, lines = self._program, self._circuit, self._lines
        low, high = circuit.band_pu
        # A holder that takes no voltage set-point is not penalised for lying in the margin.
        buses = circuit.feeder.buses
        held_pu = np.clip(circuit.network.slack_voltage_pu, buses.min_pu, buses.max_pu)[:, None]
        held_pu = np.where(lines.fixed.any(axis=0), held_pu, np.nan)
        self._low, self._high = lines.rise_at(np.fmin(low, held_pu)), lines.rise_at(np.fmax(high, held_pu))
        # So a unit beyond a limit is about a kW at the far end of the feeder.
        far = circuit.placement.tree.along(np.abs(circuit.feeder.branches.impedance))[circuit.asset_kva > 0]
        per_kw = max(2 * far.max(initial=0) * self._scale, 0.01)
        room = (self._low - lines.rise_at(circuit.network.floor_pu)).min(axis=0).clip(0) / per_kw
        self._sag = program.variables(0.0, room, sag_price)
        self._watched = watched = lines.lit & ~lines.fixed
        step = np.nonzero(watched)[1]
        under, over = program.at_most.open(-self._low[watched]), program.at_most.open(self._high[watched])
        program.at_most.add(under, lines.rise[watched], -1.0)
        program.at_most.add(under, self._sag[step], -per_kw)
        program.at_most.add(over, lines.rise[watched])
        program.at_most.add(np.array([under, over]), self._beyond[:2, step], -per_kw)

    def _add_currents(self, near: Point) -> None:
        program, lines, branches = self._program, self._lines, self._circuit.feeder.branches
        self._most = branches.max_current[lines.closed, None]
        rated = np.flatnonzero(self._most < 3 * self._circuit.asset_kva.sum())  # the others cannot bind
        size, most = lines.size[rated], self._most[rated]
        if lines.cone:
            rows = program.at_most.open(np.broadcast_to(most / 2, lines.p[rated].shape))
            program.at_most.add(rows, lines.squared[rated], size**2 * self._scale / (2 * most))
            program.at_most.add(rows, self._beyond[2], -1.0)
        else:
            behind_tap = (branches.tap[:, None] * near.voltage_pu[branches.start])[lines.closed[rated]]
            rows = within_circle(program, lines.p[rated], lines.q[rated], most * behind_tap / size)
            program.at_most.add(rows, self._beyond[2], -1 / size)

    def _at_band(self, solution: Solution, edge: Floats, sign: int) -> Flags:
        reached = sign * (solution.values[self._lines.rise] - edge) > -_NOISE_SHARE * self._scale
        return np.any(reached & self._watched, axis=0)

    def at_lower_limit(self, solution: Solution) -> Flags:
        """Return the steps in which some bus is at or below its lower voltage limit."""
        return self._at_band(solution, self._low, -1)

    def congested(self, solution: Solution) -> Flags:
        """Return the steps in which a voltage or current limit restricts the flow."""
        low, high = self.at_lower_limit(solution), self._at_band(solution, self._high, 1)
        sent_kva, behind_tap = self._lines.flows(solution)
        full = np.any(np.abs(sent_kva) / np.sqrt(behind_tap) > _FULL_SHARE * self._most, axis=0)
        # A holder that takes a set-point lies at one edge by choice.
        return full | np.where(self._lines.fixed.any(axis=0), low | high, low & high)

    def broken(self, solution: Solution) -> Flags:
        """Return the steps in which some limit is violated."""
        return solution.values[np.vstack((self._sag, self._beyond))].sum(axis=0) > _NOISE_SHARE * self._scale
