"""A linear program built from whole arrays of variables, and solved by cvxopt."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from cvxopt import matrix, solvers
from numpy.typing import ArrayLike

from gateway.arrays import Flags, Floats, Ints
from gateway.dispatch.kkt import SHIFTS, Sparse, SparseKkt, view
from gateway.errors import PlanningError

_OPTIONS = {"show_progress": False, "maxiters": 80, "abstol": 1e-6, "reltol": 1e-8, "feastol": 1e-8}
# A solve that stalls short of the tolerances above is still good to this much.
_ACCEPTED_RESIDUAL, _ACCEPTED_GAP = 1e-6, 1e-4


class Rows:
    """Constraints of one sense. Rows are opened first, so that any builder can add terms to them."""

    def __init__(self) -> None:
        self.bounds: Floats = np.empty(0)
        self._terms = [(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))]

    def open(self, bounds: ArrayLike) -> Ints:
        """New rows with these right-hand sides, numbered in the same shape."""
        values = np.asarray(bounds, dtype=float)
        rows = len(self.bounds) + np.arange(values.size).reshape(values.shape)
        self.bounds = np.append(self.bounds, values)
        return rows

    def add(self, rows: Ints, variables: Ints, factors: ArrayLike = 1.0) -> None:
        """Add factor * variable to each row. The three broadcast; a variable enters a row once."""
        row, variable, factor = np.broadcast_arrays(rows, variables, np.asarray(factors, dtype=float))
        self._terms.append((row.ravel(), variable.ravel(), factor.ravel()))

    def reduced(self, free: Flags, fixed_at: Floats) -> tuple[Sparse, Floats, Flags]:
        """The matrix and bounds over the free variables alone, and which rows still have one."""
        rows, variables, factors = (np.concatenate(part) for part in zip(*self._terms, strict=True))
        bounds = self.bounds - np.bincount(rows, factors * fixed_at[variables], len(self.bounds))
        live = free[variables] & (factors != 0)
        kept = np.bincount(rows[live], minlength=len(bounds)) > 0
        row_number, column_number = np.cumsum(kept) - 1, np.cumsum(free) - 1
        shape = (int(kept.sum()), int(free.sum()))
        return (
            Sparse(row_number[rows[live]], column_number[variables[live]], factors[live], shape),
            bounds[kept],
            kept,
        )


@dataclass(frozen=True)
class Solution:
    values: Floats
    prices: Floats  # per equality: the saving from one more unit on its right-hand side
    objective: float


class Program:
    """Minimise cost @ x, with lower <= x <= upper, `equal` rows and `at_most` rows.

    The solver sees values divided by `value_scale` and costs by `cost_scale`, so that a test bench
    of 300 W and an island of 2 MW are solved to the same relative accuracy in any currency.
    """

    def __init__(self, value_scale: float, cost_scale: float, check: Callable[[], None]) -> None:
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)
        self.cost: Floats = np.empty(0)
        self.equal, self.at_most = Rows(), Rows()
        self._value_scale, self._cost_scale, self._check = value_scale, cost_scale, check

    def variables(self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0) -> Ints:
        """New variables, numbered in the shape that the three arguments broadcast to."""
        low, high, price = np.broadcast_arrays(lower, upper, cost)
        numbers = len(self.cost) + np.arange(low.size).reshape(low.shape)
        self.lower, self.upper = np.append(self.lower, low), np.append(self.upper, high)
        self.cost = np.append(self.cost, price)
        return numbers

    def solve(self) -> Solution:
        # An interior-point method needs an interior, so variables with no room are taken out.
        free = self.upper - self.lower > 1e-9 * self._value_scale
        values = np.where(free, 0.0, self.lower)
        prices = np.zeros(len(self.equal.bounds))
        if free.any():
            equalities, targets, kept = self.equal.reduced(free, values)
            general, limits, _ = self.at_most.reduced(free, values)
            inequalities, limits = _with_bounds(general, limits, self.lower[free], self.upper[free])
            found, duals = self._conelp(self.cost[free], inequalities, limits, equalities, targets)
            values[free] = np.clip(found, self.lower[free], self.upper[free])
            prices[kept] = duals
        return Solution(values, prices, float(self.cost @ values))

    def _conelp(self, cost: Floats, g: Sparse, h: Floats, a: Sparse, b: Floats) -> tuple[Floats, Floats]:
        costs, limits = matrix(cost / self._cost_scale), matrix(h / self._value_scale)
        equalities = {"A": a.to_cvxopt(), "b": matrix(b / self._value_scale, (len(b), 1), "d")}
        feasible, cause = [], ""
        for shifts in SHIFTS:
            kkt = SparseKkt(g, a, shifts, self._check)
            try:
                result = solvers.conelp(
                    costs, g.to_cvxopt(), limits, **equalities, kktsolver=kkt, options=_OPTIONS
                )
            except (ArithmeticError, ValueError) as error:
                cause = str(error)
                continue
            cause = f"status: {result['status']}"
            if result["status"] == "optimal" or _stalled_at_the_optimum(result):
                feasible.append(result)
                if result["dual infeasibility"] < _ACCEPTED_GAP:
                    break
        if not feasible:
            raise PlanningError(f"the solver found no solution ({cause})")
        best = min(feasible, key=lambda result: result["dual infeasibility"])
        return view(best["x"]) * self._value_scale, view(best["y"]) * self._cost_scale


def _stalled_at_the_optimum(result: dict[str, float | None]) -> bool:
    """Where the feasible set is very thin, the prices drift while the schedule is already right."""
    residual, gap = result["primal infeasibility"], result["gap"]
    if residual is None or gap is None:
        return False
    return residual < _ACCEPTED_RESIDUAL and gap < _ACCEPTED_GAP * max(
        1.0, abs(result["primal objective"] or 0.0)
    )


def _with_bounds(general: Sparse, limits: Floats, lower: Floats, upper: Floats) -> tuple[Sparse, Floats]:
    low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    count = len(low) + len(high)
    return Sparse(
        np.concatenate((general.rows, general.shape[0] + np.arange(count))),
        np.concatenate((general.columns, low, high)),
        np.concatenate((general.values, -np.ones(len(low)), np.ones(len(high)))),
        (general.shape[0] + count, general.shape[1]),
    ), np.concatenate((limits, -lower[low], upper[high]))
