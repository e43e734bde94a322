"""The Nesterov-Todd scalings of all second-order cones at once.

cvxopt works them out in a Python loop over the cones, which is three quarters of a feeder's solve.
`conelp` has no hook for that, so for the time of a solve three functions of `cvxopt.misc` are
replaced. Each hands any problem of another shape on to the original.

A cone's scaling is W = beta (2 v v' - J), with J = diag(1, -1, ..., -1).
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from cvxopt import matrix, misc

from gateway.common.arrays import Floats
from gateway.network.sparse import view

CONE_SIZE = 4
_J = np.array([1.0] + [-1.0] * (CONE_SIZE - 1))
_STOCK = {name: getattr(misc, name) for name in ("compute_scaling", "update_scaling", "ssqr")}
_OURS = "all at once"  # marks a scaling that was made here
Scaling = dict[str, Any]


@contextmanager
def all_at_once() -> Iterator[None]:
    """Replace cvxopt's cone scalings with the vectorised ones, inside the `with` block."""
    vars(misc).update(compute_scaling=_first_scaling, update_scaling=_next_scaling, ssqr=_square)
    try:
        yield
    finally:
        vars(misc).update(_STOCK)


def inverse_blocks(scaling: Scaling) -> Floats:
    """Return the inverse scaling W^-1, as [cone, row, column]."""
    reflected = _vectors(scaling) * _J
    blocks = 2 * reflected[:, :, None] * reflected[:, None, :] - np.diag(_J)
    return blocks / np.array(scaling["beta"]).reshape(-1, 1, 1)


def _vectors(scaling: Scaling) -> Floats:
    return (view(matrix(scaling["v"])) if scaling["v"] else np.empty(0)).reshape(-1, CONE_SIZE)


def _fits(dims: dict[str, Any], nonlinear: int | None) -> bool:
    return set(dims["q"]) == {CONE_SIZE} and not dims["s"] and not nonlinear


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("ki,ki->k", first, second)[:, None]


def _first_scaling(s: Any, z: Any, scaled: Any, dims: dict[str, Any], mnl: int | None = None) -> Scaling:
    if not _fits(dims, mnl):
        return _STOCK["compute_scaling"](s, z, scaled, dims, mnl)
    count, ones = len(dims["q"]), matrix(1.0, (dims["l"], 1))
    axis = matrix(np.eye(CONE_SIZE)[0])
    identity = {
        "d": ones,
        "di": +ones,
        "v": [axis] * count,
        "beta": [1.0] * count,
        "r": [],
        "rti": [],
        _OURS: True,
    }
    _next_scaling(identity, scaled, s, z)
    return identity


def _next_scaling(scaling: Scaling, scaled: Any, s_column: Any, z_column: Any) -> None:
    """From s and z under the old scaling: the new one, and the point `scaled` to which it takes both."""
    if _OURS not in scaling:
        _STOCK["update_scaling"](scaling, scaled, s_column, z_column)
        return
    s, z, point, diagonal = view(s_column), view(z_column), view(scaled), view(scaling["d"])
    linear = len(diagonal)
    with np.errstate(divide="raise", invalid="raise"):  # an iterate has left its cone; the caller tries again
        diagonal *= np.sqrt(s[:linear] / z[:linear])
        view(scaling["di"])[:] = 1 / diagonal
        point[:linear] = np.sqrt(s[:linear] * z[:linear])

        s, z = s[linear:].reshape(-1, CONE_SIZE), z[linear:].reshape(-1, CONE_SIZE)
        s_size, z_size = np.sqrt(_dot(s * _J, s)), np.sqrt(_dot(z * _J, z))
        s, z, v = s / s_size, z / z_size, _vectors(scaling)
        gamma = np.sqrt((1 + _dot(s, z)) / 2)
        s, z = 2 * v * _dot(v, s) - _J * s, 2 * v * _J * _dot(v * _J, z) - _J * z  # without the old scaling
        between = (s + _J * z) / (2 * gamma)
        between[:, 0] += 1
        vectors = matrix((between / np.sqrt(2 * between[:, :1])).T)
        common = ((gamma + z[:, :1]) * s + (gamma + s[:, :1]) * z) / (s[:, :1] + z[:, :1] + 2 * gamma)
        common[:, :1] = gamma
        point[linear : linear + common.size] = (common * np.sqrt(s_size * z_size)).ravel()
        scaling["beta"] = (scaling["beta"] * np.sqrt(s_size / z_size)[:, 0]).tolist()
    scaling["v"] = [vectors[:, cone] for cone in range(len(v))]


def _square(result: Any, column: Any, dims: dict[str, Any], mnl: int = 0) -> None:
    """Write the square of `column` to `result`, in the Jordan algebra of the cones."""
    if not _fits(dims, mnl):
        _STOCK["ssqr"](result, column, dims, mnl)
        return
    linear, end = dims["l"], dims["l"] + CONE_SIZE * len(dims["q"])
    cones = view(column)[linear:end].reshape(-1, CONE_SIZE)
    squares = 2 * cones[:, :1] * cones
    squares[:, :1] = _dot(cones, cones)
    view(result)[:end] = np.append(view(column)[:linear] ** 2, squares)
