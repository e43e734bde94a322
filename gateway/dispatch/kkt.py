"""A sparse KKT solver for cvxopt's `conelp`.

cvxopt's own solvers form a dense Schur complement of the equalities, which grows with the cube of
the horizon. This one factors the regularised quasi-definite matrix

    [ G' W^-2 G + pI    A' ]
    [ A                -dI ]

as LDL'. Any ordering of such a matrix can be factored, so its pattern is analysed only once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from cvxopt import base, cholmod, matrix, spmatrix

from gateway.arrays import Floats, Ints

# (p, d), in the order to try them. LDL' without pivoting is stable only while their product stays
# above the rounding error, and a large d slows convergence.
SHIFTS = ((3e-7, 1e-9), (1e-8, 1e-8), (1e-5, 3e-8))
# Near the optimum the weights of active rows dwarf any fixed shift, so this share of the diagonal is added.
_DIAGONAL_SHARE = 1e-14


@dataclass(frozen=True)
class Sparse:
    """A matrix as triplets, with no position given twice."""

    rows: Ints
    columns: Ints
    values: Floats
    shape: tuple[int, int]

    def to_cvxopt(self) -> Any:
        # cvxopt inserts entry by entry, which is quick only in column order.
        order = np.lexsort((self.rows, self.columns))
        return spmatrix(
            self.values[order], self.rows[order].tolist(), self.columns[order].tolist(), self.shape
        )


def view(vector: Any) -> Floats:
    """A cvxopt column as a numpy array on the same memory."""
    return np.asarray(vector).reshape(-1)


class SparseKkt:
    """Pass an instance as `kktsolver`. `check` is called once per iteration and may raise to stop."""

    def __init__(
        self, inequalities: Sparse, equalities: Sparse, shifts: tuple[float, float], check: Callable[[], None]
    ) -> None:
        self._check = check
        self._g = inequalities
        self._variables = inequalities.shape[1]
        size = self._variables + equalities.shape[0]
        first, second = _pairs_in_rows(inequalities)
        self._pair_row = inequalities.rows[first]
        self._pair_value = inequalities.values[first] * inequalities.values[second]
        diagonal = np.arange(size)
        rows = np.concatenate((inequalities.columns[first], equalities.rows + self._variables, diagonal))
        columns = np.concatenate((inequalities.columns[second], equalities.columns, diagonal))
        positions, slot = np.unique(columns * size + rows, return_inverse=True)
        self._fixed_shift = np.where(diagonal < self._variables, shifts[0], -shifts[1])
        self._pair_slot, self._diagonal_slot = slot[: len(first)], slot[-size:]
        self._constant = np.zeros(len(positions))
        self._constant[slot[len(first) : -size]] = equalities.values
        self._matrix = Sparse(positions % size, positions // size, self._constant, (size, size)).to_cvxopt()
        self._solution, self._correction = matrix(0.0, (size, 1)), matrix(0.0, (size, 1))
        cholmod.options["supernodal"] = 0  # the simplicial mode is the one that gives LDL'
        self._factor = cholmod.symbolic(self._matrix)

    def __call__(self, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        self._check()
        inverse = view(scaling["di"]).copy()
        weights = inverse * inverse
        pairs = self._pair_value * weights[self._pair_row]
        entries = self._constant + np.bincount(self._pair_slot, pairs, len(self._constant))
        shift = self._fixed_shift + _DIAGONAL_SHARE * entries[self._diagonal_slot]
        entries[self._diagonal_slot] += shift
        self._matrix.V = matrix(entries)
        cholmod.numeric(self._matrix, self._factor)
        g, count = self._g, self._variables
        weighted = g.values * weights[g.rows]
        solution, correction = view(self._solution), view(self._correction)

        def solve(x_column: Any, y_column: Any, z_column: Any) -> None:
            x, y, z = view(x_column), view(y_column), view(z_column)
            solution[:count] = x + np.bincount(g.columns, weighted * z[g.rows], count)
            solution[count:] = y
            self._refined_solve(solution, correction, shift)
            x[:], y[:] = solution[:count], solution[count:]
            z[:] = inverse * (np.bincount(g.rows, g.values * x[g.columns], len(z)) - z)

        return solve

    def _refined_solve(self, solution: Floats, correction: Floats, shift: Floats) -> None:
        """Solve in place, with one step of refinement against the matrix without regularisation."""
        correction[:] = solution
        cholmod.solve(self._factor, self._solution)
        base.symv(self._matrix, self._solution, self._correction, alpha=-1.0, beta=1.0)
        correction += shift * solution
        cholmod.solve(self._factor, self._correction)
        solution += correction


def _pairs_in_rows(sparse: Sparse) -> tuple[Ints, Ints]:
    """Every pair of entries that share a row, the first never left of the second."""
    order = np.lexsort((sparse.columns, sparse.rows))
    rows = sparse.rows[order]
    row_start = np.searchsorted(rows, rows)
    partners = np.arange(len(rows)) - row_start + 1
    first = np.repeat(np.arange(len(rows)), partners)
    second = row_start[first] + np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)
    return order[first], order[second]
