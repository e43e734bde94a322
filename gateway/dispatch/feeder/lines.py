"""The feeder in a program: the branch flow equations, and the limits on voltage and current.

With w the squared voltage behind a branch's tap, and l its squared current:

    v_end = w - 2 (r P + x Q) + |z|^2 l        l w >= P^2 + Q^2

The cone model relaxes the second from an equality. The linear model takes l from the last AC power
flow. In both, the voltage angles across each loop sum to zero, to first order about that flow.
"""

from dataclasses import dataclass

import numpy as np

from gateway.arrays import Flags, Floats, Ints
from gateway.dispatch.feeder.circuit import DARK, Circuit, Point
from gateway.dispatch.kkt import CONE_SIZE
from gateway.dispatch.prices import Prices
from gateway.dispatch.program import Program, Solution
from gateway.network.feeder import Complexes

_LOSS_SHARE = 0.01  # of the price of energy: spare sun is curtailed, and not burnt in the lines
_CURRENT_SHARE = 1e-5  # the same for a switch, which has no loss
_LIMIT_TIMES = 10  # the dearest load's price, for a kW's worth beyond a limit
_YIELDING_SHARE = 0.3  # of what shedding a kW costs
_SIDES = 24
_NOISE_SHARE = 1e-4


@dataclass(frozen=True)
class Tightening:
    """A price on l w - P^2 - Q^2, bounded from above by its tangent, so that it stays convex."""

    price_per_kwh: Floats
    sent_kva: Complexes  # [closed branch, step]
    behind_tap: Floats  # w


def firm_price(prices: Prices) -> float:
    return _LIMIT_TIMES * float(prices.shed.max(initial=prices.outage))


def within_circle(program: Program, p: Ints, q: Ints, radius: Floats, *, both_ways: bool = True) -> Ints:
    """The rows of an inscribed polygon, which has corners at pure active and pure reactive power."""
    angles = (np.arange(_SIDES) + 0.5) * 2 * np.pi / _SIDES
    angles = angles[(np.cos(angles) > 0) | both_ways].reshape(-1, *[1] * p.ndim)
    rows = program.at_most.open(np.broadcast_to(radius * np.cos(np.pi / _SIDES), (len(angles), *p.shape)))
    program.at_most.add(rows, p, np.cos(angles))
    program.at_most.add(rows, q, np.sin(angles))
    return rows


class Lines:
    """Each variable is scaled to be about as large as the problem's typical power."""

    def __init__(self, program: Program, circuit: Circuit, prices: Prices, near: Point, holder: Ints, *, cone: bool) -> None:
        feeder, line = circuit.feeder, circuit.problem.timeline
        self._program, self._circuit, self._prices, self._hours = program, circuit, prices, line.step_h
        self._scale = scale = circuit.problem.power_scale_kw
        self._closed = on = np.flatnonzero(feeder.branches.closed)
        self._start, end = feeder.branches.start[on], feeder.branches.end[on]
        self._z, self._tap = feeder.branches.impedance[on, None], feeder.branches.tap[on, None]
        self._size = size = _typical_kva(circuit)[on, None] / scale
        lit, shape = holder != DARK, (len(feeder.buses), line.steps)

        self._fixed = (np.arange(shape[0])[:, None] == circuit.held_bus(holder)) & ~circuit.adjustable(holder)
        held = self._rise(circuit.network.slack_voltage_pu)
        self.rise = program.variables(np.where(self._fixed, held, -np.inf), np.where(self._fixed, held, np.inf))
        self._p, self._q = program.variables(np.full((2, len(on), line.steps), -np.inf), np.inf)
        self._loss = self._z * size**2 * scale  # in kVA, for each unit of `_squared`
        known = (near.current[on] / size) ** 2 / scale * lit
        self._squared = program.variables(*((-np.inf * np.ones_like(known), np.inf) if cone else (known, known)))
        price = _LOSS_SHARE * np.abs(self._loss) + _CURRENT_SHARE
        program.cost[self._squared] = price * prices.energy * line.step_h

        # What is fed into each bus sums to zero.
        shunt_kva = feeder.shunts(feeder.branches.closed).conj()[:, None] * lit
        self.active, self.reactive = program.equal.open(shunt_kva.real), program.equal.open(shunt_kva.imag)
        for rows, flow, loss in ((self.active, self._p, self._loss.real), (self.reactive, self._q, self._loss.imag)):
            program.equal.add(rows[self._start], flow, -size)
            program.equal.add(rows[end], flow, size)
            program.equal.add(rows[end], self._squared, -loss)
        self.per_rise_kva = -shunt_kva / scale  # `close` adds it, once the loads have put their part in

        drops = program.equal.open(np.broadcast_to((self._tap**2 - 1) * scale, known.shape))
        program.equal.add(drops, self.rise[end])
        program.equal.add(drops, self.rise[self._start], -(self._tap**2))
        program.equal.add(drops, self._p, 2 * self._z.real * size * scale)
        program.equal.add(drops, self._q, 2 * self._z.imag * size * scale)
        program.equal.add(drops, self._squared, -np.abs(self._z * size * scale) ** 2)
        self._add_loops(self._tap * near.voltage_pu[self._start] * near.voltage_pu[end])
        if cone:
            self._add_cones()
        self._add_voltage_limits(lit)
        self._add_current_limits(near, cone=cone)

    def _rise(self, voltage_pu: Floats | float) -> Floats:
        return (np.square(voltage_pu) - 1) * self._scale

    def close(self) -> None:
        self._program.equal.add(self.active, self.rise, self.per_rise_kva.real)
        self._program.equal.add(self.reactive, self.rise, self.per_rise_kva.imag)

    def _add_loops(self, voltages: Floats) -> None:
        tree, equal = self._circuit.placement.tree, self._program.equal
        for chord in tree.chords:
            branches, signs = tree.loop(chord)
            own = np.searchsorted(self._closed, branches)
            factors = signs[:, None] * self._z[own] * self._size[own] / voltages[own]
            factors /= np.abs(factors).max()
            rows = equal.open(np.zeros(voltages.shape[1]))
            equal.add(rows, self._p[own], factors.imag)
            equal.add(rows, self._q[own], -factors.real)

    def _add_cones(self) -> None:
        cones, tapped = self._program.cones, self._tap**2
        offsets = np.zeros((*self._p.shape, CONE_SIZE))
        offsets[..., 0] = offsets[..., 1] = tapped * self._scale
        total, difference, active, reactive = np.moveaxis(cones.open(offsets), -1, 0)
        for rows, sign in ((total, -1.0), (difference, 1.0)):
            cones.add(rows, self.rise[self._start], -tapped)
            cones.add(rows, self._squared, sign)
        cones.add(active, self._p, 2.0)
        cones.add(reactive, self._q, 2.0)

    def _add_voltage_limits(self, lit: Flags) -> None:
        """They are soft, so that there always is a plan. Each step pays for its worst bus."""
        program, circuit = self._program, self._circuit
        low, high = circuit.band_pu
        # A holder that cannot be told a voltage must not be blamed for lying in the margin.
        held_pu = np.where(self._fixed.any(axis=0), circuit.network.slack_voltage_pu, np.nan)
        low, high = self._rise(np.fmin(low, held_pu)), self._rise(np.fmax(high, held_pu))
        # So a unit beyond a limit is about a kW at the far end of the feeder.
        far = circuit.placement.tree.along(np.abs(circuit.feeder.branches.impedance))[_asset_kva(circuit) > 0]
        per_kw = max(2 * far.max(initial=0) * self._scale, 0.01)
        room = np.maximum(low - self._rise(circuit.network.floor_pu), 0).min(axis=0) / per_kw
        price = firm_price(self._prices) * self._hours
        self._sag = program.variables(0.0, room * lit, 0.9 * price)
        self._beyond = program.variables(np.zeros((2, len(lit))), np.where(lit, np.inf, 0), price)
        watched = lit & ~self._fixed
        step = np.nonzero(watched)[1]
        under, over = program.at_most.open(-low[watched]), program.at_most.open(high[watched])
        program.at_most.add(under, self.rise[watched], -1.0)
        program.at_most.add(under, self._sag[step], -per_kw)
        program.at_most.add(over, self.rise[watched])
        program.at_most.add(np.array([under, over]), self._beyond[:, step], -per_kw)
        self._under, self._low = watched, low

    def _add_current_limits(self, near: Point, *, cone: bool) -> None:
        program, most = self._program, self._circuit.feeder.branches.max_current[self._closed]
        rated = np.flatnonzero(most < 3 * _asset_kva(self._circuit).sum())  # the others cannot bind
        size, most = self._size[rated], most[rated, None]
        room = np.full(len(near.loss_kw), np.inf if len(rated) else 0.0)
        self._overload = program.variables(0.0, room, firm_price(self._prices) * self._hours)
        if cone:
            rows = program.at_most.open(np.broadcast_to(most / 2, self._p[rated].shape))
            program.at_most.add(rows, self._squared[rated], size**2 * self._scale / (2 * most))
            program.at_most.add(rows, self._overload, -1.0)
        else:
            radius = most * self._tap[rated] * near.voltage_pu[self._start[rated]] / size
            rows = within_circle(program, self._p[rated], self._q[rated], radius)
            program.at_most.add(rows, self._overload, -1 / size)

    def let_sag(self, steps: Flags) -> None:
        """There, a low voltage costs less than shedding a load that is worth its energy."""
        price = _YIELDING_SHARE * (self._prices.outage - self._prices.energy)
        self._program.cost[self._sag[steps]] = price * self._hours

    def tighten(self, around: Tightening) -> None:
        cost, price = self._program.cost, around.price_per_kwh * self._hours * np.abs(self._z)
        tangent = around.sent_kva / around.behind_tap
        cost[self._squared] += price * self._size**2 * self._scale
        cost[self._p] -= 2 * price * tangent.real * self._size
        cost[self._q] -= 2 * price * tangent.imag * self._size
        np.add.at(cost, self.rise[self._start], price * np.abs(tangent * self._tap) ** 2 / self._scale)

    def voltage_pu(self, solution: Solution) -> Floats:
        return np.sqrt(np.maximum(1 + solution.values[self.rise] / self._scale, 0.01))

    def flows(self, solution: Solution) -> tuple[Complexes, Floats]:
        """The power sent into each closed branch, and the squared voltage behind its tap."""
        sent = (solution.values[self._p] + 1j * solution.values[self._q]) * self._size
        return sent, (self._tap * self.voltage_pu(solution)[self._start]) ** 2

    def burnt_kva(self, solution: Solution) -> Floats:
        """The losses of each step that no real current would cause."""
        sent, behind_tap = self.flows(solution)
        true_kva = np.abs(self._z) * np.abs(sent) ** 2 / behind_tap
        return (np.abs(self._loss) * solution.values[self._squared] - true_kva).sum(axis=0)

    def at_lower_limit(self, solution: Solution) -> Flags:
        return (self._under & (solution.values[self.rise] < self._low + _NOISE_SHARE * self._scale)).any(axis=0)

    def beyond_limits(self, solution: Solution) -> Flags:
        slacks = np.vstack((self._sag, self._beyond, self._overload))
        return solution.values[slacks].sum(axis=0) > _NOISE_SHARE * self._scale

    def steering_cost(self, solution: Solution) -> float:
        """The part of the objective that only keeps the relaxation tight."""
        own = np.vstack((self._squared, self._p, self._q, self.rise))
        return float((self._program.cost[own] * solution.values[own]).sum())


def _asset_kva(circuit: Circuit) -> Floats:
    """By bus, about the most that its assets give or take."""
    kva = np.abs(circuit.feeder.shunts(circuit.feeder.branches.closed))
    np.add.at(kva, circuit.source_bus, [max(s.size, s.rated_kva or 0) for s in circuit.sources.values()])
    for outlets, kw in zip(circuit.outlets, circuit.problem.load_kw, strict=True):
        kva[outlets.buses] += np.abs(outlets.kva_per_kw) * kw.max()
    return kva


def _typical_kva(circuit: Circuit) -> Floats:
    """By branch. A cone is badly conditioned unless its power is scaled by its own size."""
    problem, tree, by_bus = circuit.problem, circuit.placement.tree, _asset_kva(circuit)
    beyond = tree.beyond(by_bus)
    kva = np.minimum(beyond, by_bus.sum() - beyond)
    for chord in tree.chords:
        loop, _ = tree.loop(chord)
        kva[loop] = kva[loop].max()
    site = problem.site
    sinks_kw = sum(bank.charge_kw for bank in site.battery) + (site.grid.export_kw if site.grid else 0)
    most_kw = max(problem.load_kw.sum(axis=0).max() + sinks_kw, problem.power_scale_kw)
    return np.clip(kva, 1e-3 * problem.power_scale_kw, most_kw)
