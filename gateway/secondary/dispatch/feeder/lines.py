"""The feeder in a program: the branch flow equations.

With w the squared voltage behind a branch's tap, and l its squared current:

    v_end = w - 2 (r P + x Q) + |z|^2 l        l w >= P^2 + Q^2

The cone model relaxes the second from an equality. The linear model takes l from the last AC power
flow. In both, the voltage angles across each loop sum to zero, to first order about that flow.
"""

from dataclasses import dataclass

import numpy as np

from gateway.common.arrays import Floats, Ints
from gateway.network.feeder import Complexes
from gateway.network.operation import DARK, Point
from gateway.secondary.dispatch.cones import CONE_SIZE
from gateway.secondary.dispatch.feeder.circuit import Circuit
from gateway.secondary.dispatch.prices import Prices
from gateway.secondary.dispatch.program import Program, Solution

_LOSS_SHARE = 0.01  # of the price of energy: spare PV is curtailed, and not lost in the lines
_CURRENT_SHARE = 1e-5  # the same for a switch, which has no loss


@dataclass(frozen=True)
class Tightening:
    """A price on l w - P^2 - Q^2, bounded from above by its tangent, so that it stays convex."""

    price_per_kwh: Floats
    sent_kva: Complexes  # [closed branch, step]
    behind_tap: Floats  # w


class Lines:
    """The variables and equations of the feeder's buses and branches.

    Each variable is scaled to be about as large as the problem's typical power, s. `rise` is s (v - 1) by
    bus. By closed branch, `p` is P / size and `squared` is l / (size^2 s).
    """

    def __init__(
        self, program: Program, circuit: Circuit, prices: Prices, near: Point, holder: Ints, *, cone: bool
    ) -> None:
        feeder, line = circuit.feeder, circuit.problem.timeline
        self._program, self._circuit, self._hours, self.cone = program, circuit, line.step_h, cone
        self._scale = scale = circuit.problem.power_scale_kw
        self.closed = on = np.flatnonzero(feeder.branches.closed)
        self._start, end = feeder.branches.start[on], feeder.branches.end[on]
        self._z, self._tap = feeder.branches.impedance[on, None], feeder.branches.tap[on, None]
        self.size = size = _typical_kva(circuit)[on, None] / scale
        self.lit = lit = holder != DARK

        self.fixed = (
            np.arange(len(feeder.buses))[:, None] == circuit.held_bus(holder)
        ) & ~circuit.adjustable(holder)
        held = self.rise_at(circuit.network.slack_voltage_pu)
        self.rise = program.variables(np.where(self.fixed, held, -np.inf), np.where(self.fixed, held, np.inf))
        self.p, self.q = program.variables(np.full((2, len(on), line.steps), -np.inf), np.inf)
        self._loss = self._z * size**2 * scale  # in kVA, for each unit of `squared`
        known = (near.current[on] / size) ** 2 / scale * lit
        self.squared = program.variables(
            *((-np.inf * np.ones_like(known), np.inf) if cone else (known, known))
        )
        price = _LOSS_SHARE * np.abs(self._loss) + _CURRENT_SHARE
        program.cost[self.squared] = price * prices.energy * line.step_h

        # The variables whose cost only serves to make the model agree with the AC power flow.
        self.soft = [self.squared, self.p, self.q, self.rise]

        # What is fed into each bus sums to zero.
        shunt_kva = feeder.shunts(feeder.branches.closed).conj()[:, None] * lit
        self.active, self.reactive = program.equal.open(shunt_kva.real), program.equal.open(shunt_kva.imag)
        for rows, flow, loss in (
            (self.active, self.p, self._loss.real),
            (self.reactive, self.q, self._loss.imag),
        ):
            program.equal.add(rows[self._start], flow, -size)
            program.equal.add(rows[end], flow, size)
            program.equal.add(rows[end], self.squared, -loss)
        self.per_rise_kva = -shunt_kva / scale  # `close` adds it, once the loads have put their part in

        drops = program.equal.open(np.broadcast_to((self._tap**2 - 1) * scale, known.shape))
        program.equal.add(drops, self.rise[end])
        program.equal.add(drops, self.rise[self._start], -(self._tap**2))
        program.equal.add(drops, self.p, 2 * self._z.real * size * scale)
        program.equal.add(drops, self.q, 2 * self._z.imag * size * scale)
        program.equal.add(drops, self.squared, -(np.abs(self._z * size * scale) ** 2))
        self._add_loops(self._tap * near.voltage_pu[self._start] * near.voltage_pu[end])
        if cone:
            self._add_cones()

    def rise_at(self, voltage_pu: Floats | float) -> Floats:
        """Return the value of `rise` at this voltage magnitude."""
        return (np.square(voltage_pu) - 1) * self._scale

    def close(self) -> None:
        """Add the voltage-dependent terms to the bus balances. Call this after the loads are added."""
        self._program.equal.add(self.active, self.rise, self.per_rise_kva.real)
        self._program.equal.add(self.reactive, self.rise, self.per_rise_kva.imag)

    def _add_loops(self, voltages: Floats) -> None:
        tree, equal = self._circuit.placement.tree, self._program.equal
        for chord in tree.chords:
            branches, signs = tree.loop(chord)
            own = np.searchsorted(self.closed, branches)
            factors = signs[:, None] * self._z[own] * self.size[own] / voltages[own]
            factors /= np.abs(factors).max()
            rows = equal.open(np.zeros(voltages.shape[1]))
            equal.add(rows, self.p[own], factors.imag)
            equal.add(rows, self.q[own], -factors.real)

    def _add_cones(self) -> None:
        cones, tapped = self._program.cones, self._tap**2
        offsets = np.zeros((*self.p.shape, CONE_SIZE))
        offsets[..., 0] = offsets[..., 1] = tapped * self._scale
        total, difference, active, reactive = np.moveaxis(cones.open(offsets), -1, 0)
        for rows, sign in ((total, -1.0), (difference, 1.0)):
            cones.add(rows, self.rise[self._start], -tapped)
            cones.add(rows, self.squared, sign)
        cones.add(active, self.p, 2.0)
        cones.add(reactive, self.q, 2.0)

    def tighten(self, around: Tightening) -> None:
        """Add the penalty that drives the cone relaxation towards equality."""
        cost, price = self._program.cost, around.price_per_kwh * self._hours * np.abs(self._z)
        tangent = around.sent_kva / around.behind_tap
        cost[self.squared] += price * self.size**2 * self._scale
        cost[self.p] -= 2 * price * tangent.real * self.size
        cost[self.q] -= 2 * price * tangent.imag * self.size
        np.add.at(cost, self.rise[self._start], price * np.abs(tangent * self._tap) ** 2 / self._scale)

    def voltage_pu(self, solution: Solution) -> Floats:
        """Return the voltage magnitudes, as [bus, step]."""
        return np.sqrt(np.maximum(1 + solution.values[self.rise] / self._scale, 0.01))

    def flows(self, solution: Solution) -> tuple[Complexes, Floats]:
        """The power sent into each closed branch, and the squared voltage behind its tap."""
        sent = (solution.values[self.p] + 1j * solution.values[self.q]) * self.size
        return sent, (self._tap * self.voltage_pu(solution)[self._start]) ** 2

    def bus_price(self, solution: Solution) -> Complexes:
        """Return the marginal cost as [bus, step]: real per kWh, and imaginary per kvarh."""
        prices = solution.prices.astype(complex)
        return -(prices[self.active] + 1j * prices[self.reactive]) / self._hours

    def fictitious_loss_kva(self, solution: Solution) -> Floats:
        """Return each step's fictitious losses, which come from the relaxation and from no real current."""
        sent, behind_tap = self.flows(solution)
        true_kva = np.abs(self._z) * np.abs(sent) ** 2 / behind_tap
        return (np.abs(self._loss) * solution.values[self.squared] - true_kva).sum(axis=0)

    def penalty_cost(self, solution: Solution) -> float:
        """Return the part of the objective that only makes the model agree with the AC power flow."""
        own = np.concatenate([variables.ravel() for variables in self.soft])
        return float((self._program.cost[own] * solution.values[own]).sum())


def _typical_kva(circuit: Circuit) -> Floats:
    """By branch. A cone is badly conditioned unless its power is scaled by its own size."""
    problem, tree, by_bus = circuit.problem, circuit.placement.tree, circuit.asset_kva
    beyond = tree.beyond(by_bus)
    kva = np.minimum(beyond, by_bus.sum() - beyond)
    for chord in tree.chords:
        loop, _ = tree.loop(chord)
        kva[loop] = kva[loop].max()
    site = problem.site
    sinks_kw = sum(bank.charge_kw for bank in site.battery) + (site.grid.export_kw if site.grid else 0)
    most_kw = max(problem.demand_kw.sum(axis=0).max() + sinks_kw, problem.power_scale_kw)
    return np.clip(kva, 1e-3 * problem.power_scale_kw, most_kw)
