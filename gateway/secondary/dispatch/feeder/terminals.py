"""Each asset joined to its bus: the converters' P-Q limits, and loads that depend on voltage."""

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.network.feeder import Complexes, at_voltage
from gateway.network.operation import DARK, Operation, Point, most_kvar
from gateway.secondary.dispatch.feeder.circuit import Circuit
from gateway.secondary.dispatch.feeder.limits import firm_price, within_circle
from gateway.secondary.dispatch.feeder.lines import Lines
from gateway.secondary.dispatch.prices import Prices
from gateway.secondary.dispatch.program import Program, Solution

_LACK_TIMES = 1.5  # the price of a limit
_DIRECTIONS = np.array([1, -1, 1j, -1j])[:, None]


class Terminals:
    """The variables and rows that connect each asset to its bus."""

    def __init__(
        self, program: Program, circuit: Circuit, lines: Lines, prices: Prices, near: Point, running: Flags
    ) -> None:
        problem = circuit.problem
        self._program, self._circuit, self._lines = program, circuit, lines
        self._holder, names = circuit.holders(running), list(problem.site.connected)
        # The assets' own builders feed these rows, and `fed` carries the sum on to the network.
        self.balance = program.equal.open(np.zeros((len(names), problem.timeline.steps)))
        fed = program.variables(np.full(self.balance.shape, -np.inf), np.inf)
        program.equal.add(self.balance, fed, -1.0)
        self._p = fed[[name in circuit.sources for name in names]]
        self._load = fed[[name not in circuit.sources for name in names]]
        self._q = self._add_sources(circuit.live(running))
        self._add_loads(near)
        # Keeps the program feasible where an empty battery must still magnetise a transformer.
        steps = np.arange(problem.timeline.steps)
        price = _LACK_TIMES * firm_price(prices) * problem.timeline.step_h
        self._lack = program.variables(np.zeros((len(_DIRECTIONS), len(steps))), np.inf, price)
        self._feed((circuit.held_bus(self._holder), steps), self._lack, _DIRECTIONS)

    def _feed(self, where: Ints | tuple[Ints, Ints], variables: Ints, kva: Complexes) -> None:
        self._program.equal.add(self._lines.active[where], variables, kva.real)
        self._program.equal.add(self._lines.reactive[where], variables, kva.imag)

    def _add_sources(self, live: Flags) -> Ints:
        program, circuit, most = self._program, self._circuit, np.zeros(live.shape)
        for row, source in enumerate(circuit.sources.values()):
            free = live[row] if source.voltage_control else self._holder == row
            most[row, free] = most_kvar(source)
        q = program.variables(-most, most)
        program.equal.add(self._lines.active[circuit.source_bus], self._p)
        program.equal.add(self._lines.reactive[circuit.source_bus], q)
        for row, source in enumerate(circuit.sources.values()):
            if source.rated_kva:
                steps = live[row] & ((most[row] > 0) | (source.rated_kva < source.size))
                within_circle(
                    program,
                    self._p[row, steps],
                    q[row, steps],
                    np.array(source.rated_kva),
                    both_ways=source.two_way,
                )
        return q

    def _add_loads(self, near: Point) -> None:
        """served * ZIP(V) is taken to first order in both. About 1 pu, that is V ~ (1 + V^2) / 2."""
        circuit, lines, bounds = self._circuit, self._lines, self._program.equal.bounds
        served_kw = near.operation.served_kw * (self._holder != DARK)
        for outlets, shares, fed, kw in zip(
            circuit.outlets, circuit.load_zip, self._load, served_kw, strict=True
        ):
            voltage, kva = near.voltage_pu[outlets.buses], outlets.kva_per_kw[:, None]
            self._feed(outlets.buses, fed, kva * at_voltage(shares, voltage))
            slope = kva * kw * (shares[0] + shares[1] / (2 * voltage))
            lines.per_rise_kva[outlets.buses] -= slope / circuit.problem.power_scale_kw
            bounds[lines.active[outlets.buses]] += slope.real * (1 - voltage**2)
            bounds[lines.reactive[outlets.buses]] += slope.imag * (1 - voltage**2)

    def stay_near(self, near: Operation, price_per_kwh: float) -> None:
        """Penalise changes from the last round's operation.

        The linear model sees no loss in a change, so among equal solutions it would jump from round to round.
        """
        program, rise = (
            self._program,
            self._lines.rise[self._circuit.held_bus(self._holder), np.arange(len(self._holder))],
        )
        variables = np.vstack((self._p, self._q, rise))
        before = np.vstack((near.source_kva.real, near.source_kva.imag, self._lines.rise_at(near.held_pu)))
        free = program.upper[variables] > program.lower[variables]
        moved = program.variables(
            np.zeros(free.sum()), np.inf, price_per_kwh * self._circuit.problem.timeline.step_h
        )
        for sign in (1.0, -1.0):
            rows = program.at_most.open(sign * before[free])
            program.at_most.add(rows, variables[free], sign)
            program.at_most.add(rows, moved, -1.0)
        self._lines.soft.append(moved)

    def lack_kva(self, solution: Solution) -> Complexes:
        """Return the power in each step that the holder must give beyond its limits."""
        return (solution.values[self._lack] * _DIRECTIONS).sum(axis=0)

    def operation(self, solution: Solution, voltage_pu: Floats) -> Operation:
        """Return the solution as an operation for the AC power flow."""
        lit, steps = self._holder != DARK, np.arange(len(self._holder))
        kva = solution.values[self._p] + 1j * solution.values[self._q]
        kva[self._holder[lit], steps[lit]] += self.lack_kva(solution)[lit]
        held_pu = voltage_pu[self._circuit.held_bus(self._holder), steps]
        return Operation(self._holder, held_pu, kva, np.maximum(-solution.values[self._load], 0))
