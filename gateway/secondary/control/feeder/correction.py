"""The least change to one tick's commands that brings the network within its limits.

It is a small linear program on the sensitivities of the AC power flow, repeated where the flow is not linear.
The voltage of the holder (the slack source) moves first, then reactive power, then active power. Load is shed
only for the voltage floor and for a branch's rating.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gateway.common.arrays import Floats
from gateway.common.errors import PlanningError
from gateway.network.operation import Operation, Point, most_kvar
from gateway.secondary.control.feeder.estimate import NetworkEstimate
from gateway.secondary.dispatch.program import Program

_PU = 0.01  # the unit of a voltage in the program; a power's is the largest that flows
_SHARE_AS_PU = 0.1  # a per cent over a rating weighs as much as this many of those units
_ROUNDS, _ROWS = 8, 80
_SIDES = np.exp(2j * np.pi * np.arange(24) / 24)[:, None]
_MOST_IMBALANCE, _HOPELESS_IMBALANCE = 0.01, 0.05
_STUCK_SHARE, _RETURNED_SHARE = 0.005, 0.1
_NUDGE, _NOTICEABLE, _NO_MOVE = 1e-3, 0.02, 1e-5
_VOLTAGE_COST, _KVAR_COST, _SHED_COST, _DEAREST_TIMES = 0.001, 0.05, 20.0, 50.0
_BEYOND_COST, _IMBALANCE_TIMES = 300.0, 30.0


@dataclass(frozen=True)
class PowerRange:
    """The range of a source's active power in kW, and the relative cost (about 1) of moving each way."""

    low_kw: float
    high_kw: float
    up_cost: float = 1.0
    down_cost: float = 1.0


@dataclass(frozen=True)
class VoltageLimits:
    """The voltage limits of each bus, in pu, and whether load may be shed to meet them.

    If it may, the holder's kVA rating is no limit, because the holder tolerates a short overload.
    """

    low_pu: Floats
    high_pu: Floats
    sheds: bool = False


def excesses(estimate: NetworkEstimate, goal: VoltageLimits, point: Point) -> Floats:
    """Return the excess over each limit, as [limit, case]; negative within the limit.

    One unit is 0.01 pu of voltage, or 10 % of a rating.
    """
    flow, operation = estimate.flow, point.operation
    row = int(operation.holder[0])
    rated = np.isfinite(flow.feeder.branches.max_current)
    shares = point.current[rated] / flow.feeder.branches.max_current[rated, None]
    if not goal.sheds and (rated_kva := list(flow.sources.values())[row].rated_kva):
        # A polygon, because the slope of a magnitude says nothing of the circle's far side.
        kva = operation.source_kva[row] + point.mismatch_kva
        shares = np.vstack((shares, (_SIDES * kva).real / rated_kva))
    under, over = goal.low_pu[:, None] - point.voltage_pu, point.voltage_pu - goal.high_pu[:, None]
    return np.vstack((under / _PU, over / _PU, 100 * _SHARE_AS_PU * (shares - 1)))


def _weights(goal: VoltageLimits, limits: int) -> Floats:
    """Return each limit's weight.

    One overvoltage outweighs the same undervoltage at all buses, because it destroys appliances.
    """
    buses = len(goal.low_pu)
    return np.where(np.arange(limits) // buses == 1, 1.0 + buses, 1.0)


def violation(estimate: NetworkEstimate, goal: VoltageLimits, point: Point) -> float:
    """Return the weighted sum of limit violations: 0 if none is noticeable, infinite if the flow diverged."""
    if not point.converged[0]:
        return np.inf
    broken = (excesses(estimate, goal, point)[:, 0] - _NOTICEABLE).clip(0)
    return float(_weights(goal, len(broken)) @ broken)


def corrected(
    estimate: NetworkEstimate, goal: VoltageLimits, start: Point, rooms: Mapping[str, PowerRange]
) -> Point:
    """Return an operating point with less violation, or `start` if none is found.

    `rooms` has the sources that are live.
    """
    first = violation(estimate, goal, start)
    if not first:
        return start
    search, best, least, point, reach = _Search(estimate, goal, start, rooms), start, first, start, np.inf
    moves: Floats = np.zeros(search.size)
    earlier = moves
    for _ in range(_ROUNDS):
        try:
            tried = search.within_ratings(search.solved(point, moves, reach))
        except PlanningError:
            break
        if (step := np.abs(tried - moves).max()) < _NUDGE / 2:
            break
        reached = estimate.point(search.operation(tried[:, None]))
        if not reached.converged[0]:
            reach = min(reach, step) / 4  # the slopes did not hold that far
            continue
        if np.abs(tried - earlier).max() < _RETURNED_SHARE * step:
            # The search oscillates between two answers, such as voltage and reactive power.
            reach, search.keeps_voltage = min(reach, step) / 2, True
        point, moves, earlier = reached, tried, moves
        left, imbalance = violation(estimate, goal, point), search.imbalance(point)
        # What does not balance falls to the holder, which may have no room for it.
        if imbalance < _MOST_IMBALANCE and left < min(first - _NOTICEABLE, least + _NOTICEABLE):
            best, least = point, left
        elif left > least + _NOTICEABLE:
            reach = min(reach, step) / 2
        if (not left and imbalance < _MOST_IMBALANCE / 5) or abs(left / first - 1) < _STUCK_SHARE:
            break
    return best


class _Search:
    """The linearised search.

    Its moves are the holder's voltage, each source's active and reactive power, and each load.
    """

    def __init__(
        self, estimate: NetworkEstimate, goal: VoltageLimits, start: Point, rooms: Mapping[str, PowerRange]
    ) -> None:
        self._estimate, self._goal, self._start, self._rooms = estimate, goal, start, rooms
        operation = start.operation
        self._count = count = len(operation.source_kva)
        self.keeps_voltage = False
        self.size = 1 + 2 * count + len(operation.served_kw)
        self._unit_kw = max(np.abs(operation.source_kva).max(), operation.served_kw.sum(), 1e-3)

    def imbalance(self, point: Point) -> float:
        return abs(float((point.mismatch_kva - self._start.mismatch_kva)[0].real)) / self._unit_kw

    def operation(self, moves: Floats) -> Operation:
        """Return the operation after `moves`, which is [move, case]."""
        origin, count = self._start.operation, self._count
        kw, kvar, served_kw = np.split(moves[1:] * self._unit_kw, [count, 2 * count])
        return Operation(
            np.repeat(origin.holder, moves.shape[1]),
            origin.held_pu + _PU * moves[0],
            origin.source_kva + kw + 1j * kvar,
            origin.served_kw + served_kw,
        )

    def within_ratings(self, moves: Floats) -> Floats:
        """A converter that is given more active power has less reactive power left."""
        kva, holder = self.operation(moves[:, None]).source_kva[:, 0], self._start.operation.holder[0]
        for row, source in enumerate(self._estimate.flow.sources.values()):
            most = np.inf if row == holder else most_kvar(source, kva[row].real)
            moves[1 + self._count + row] += (
                np.clip(kva[row].imag, -most, most) - kva[row].imag
            ) / self._unit_kw
        return moves

    def _bounds(self, point: Point) -> Floats:
        """[low | high | cost up | cost down, move]."""
        flow, origin, unit_kw = self._estimate.flow, self._start.operation, self._unit_kw
        holder, still = int(origin.holder[0]), (0.0, 0.0, 0.0, 0.0)
        voltage, active, reactive = still, [], []
        if flow.adjustable(origin.holder)[0]:
            bus, buses, held_pu = flow.source_bus[holder], flow.feeder.buses, origin.held_pu[0]
            low, high = (buses.min_pu[bus] - held_pu) / _PU, (buses.max_pu[bus] - held_pu) / _PU
            voltage = (low, high, _VOLTAGE_COST, _VOLTAGE_COST)
        for row, (name, source) in enumerate(flow.sources.items()):
            kva, room = complex(origin.source_kva[row, 0]), self._rooms.get(name)
            if room:
                low, high = (room.low_kw - kva.real) / unit_kw, (room.high_kw - kva.real) / unit_kw
            active.append((low, high, room.up_cost, room.down_cost) if room else still)
            if room and source.voltage_control and row != holder:
                most = most_kvar(source, point.operation.source_kva[row, 0].real)
                reactive.append(
                    ((-most - kva.imag) / unit_kw, (most - kva.imag) / unit_kw, _KVAR_COST, _KVAR_COST)
                )
            else:
                reactive.append(still)
        costs = np.array([load.unserved_cost_per_kwh for load in self._estimate.site.load]) + 1e-6
        costs = _SHED_COST * np.maximum(costs / costs.max(initial=0) * _DEAREST_TIMES, 1)
        loads = [
            (-kw / unit_kw * self._goal.sheds, 0.0, 0.0, cost)
            for kw, cost in zip(origin.served_kw[:, 0], costs, strict=True)
        ]
        return np.transpose([voltage, *active, *reactive, *loads])

    def solved(self, point: Point, moves: Floats, reach: float) -> Floats:
        """The best moves by the slopes at `point`, to which `moves` have led. Raises PlanningError.

        No power but the holder's goes further from there than `reach`.
        """
        estimate, goal = self._estimate, self._goal
        low, high, up_cost, down_cost = self._bounds(point)
        near = moves.clip(low, high)
        far = np.where(np.arange(self.size) == 1 + point.operation.holder[0], np.inf, reach)
        far[0] = 0.0 if self.keeps_voltage else np.inf
        low, high = np.maximum(low, near - far), np.minimum(high, near + far)
        free = np.flatnonzero((low < -_NO_MOVE) | (high > _NO_MOVE))
        if len(free) < 2 and 0 not in free and not (free > self._count).any():
            return moves  # one active power alone cannot move
        nudged = estimate.point(self.operation(moves[:, None] + _NUDGE * np.eye(self.size)[:, free]))
        if not nudged.converged.all():
            raise PlanningError("the power flow is at the point of collapse")
        now = excesses(estimate, goal, point)
        rows = np.argsort(-now[:, 0])[:_ROWS]
        slopes = (excesses(estimate, goal, nudged) - now)[rows] / _NUDGE
        balance = (nudged.mismatch_kva - point.mismatch_kva).real / (_NUDGE * self._unit_kw)

        program, low, high = Program(1.0, 1.0, lambda: None), low[free], high[free]
        up = program.variables(low.clip(0), high.clip(0), up_cost[free])
        down = program.variables((-high).clip(0), (-low).clip(0), down_cost[free])
        price = _BEYOND_COST + 10 * _SHED_COST * _DEAREST_TIMES * goal.sheds
        limits = program.at_most.open(slopes @ moves[free] - now[rows, 0])
        program.at_most.add(
            limits, program.variables(0.0, np.inf, price * _weights(goal, len(now))[rows]), -1
        )
        off = (point.mismatch_kva - self._start.mismatch_kva).real / self._unit_kw
        balanced = program.equal.open(balance @ moves[free] - off)
        unbalanced = program.variables(np.zeros(2), np.inf, _IMBALANCE_TIMES * price * len(now))
        program.equal.add(balanced, unbalanced, [1, -1])
        for variables, sign in ((up, 1), (down, -1)):
            program.at_most.add(limits[:, None], variables, sign * slopes)
            program.equal.add(balanced, variables, sign * balance)
        values, found = program.solve().values, np.zeros(self.size)
        if point is self._start and values[unbalanced].sum() > _HOPELESS_IMBALANCE:
            raise PlanningError("the sources have no room to meet the load")
        found[free] = values[up] - values[down]
        return found * (np.abs(found) > _NO_MOVE)
