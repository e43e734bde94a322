"""Gaussian-process and support-vector regression with a radial kernel.

Both are solved in the span of a few of the rows, so that time and memory grow linearly with the rest.
With as many centres as rows they are exact.
"""

import numpy as np
from msgspec import Struct

from gateway.common.arrays import Floats
from gateway.forecast.models.linear import fit_ridge


class Kernel(Struct, frozen=True, tag="kernel"):
    """A fitted kernel model: a weighted sum of Gaussian kernels of scale `length` around the centres."""

    centres: Floats  # [centre, feature]
    length: float
    coefficients: Floats
    intercept: float

    def predict(self, x: Floats) -> Floats:
        """Return the prediction for each row of x [row, feature]."""
        return _rbf(x, self.centres, self.length) @ self.coefficients + self.intercept


def fit_gaussian_process(
    x: Floats, y: Floats, weight: Floats, *, length: float, noise: float, centres: int
) -> Kernel:
    """Fit the posterior mean for a prior of mean 0 and variance 1.

    A row's noise variance is noise / weight.
    """
    chosen, whitening, basis = _basis(x, length, centres)
    basis *= np.sqrt(weight)[:, None]
    normal = basis.T @ basis + noise * np.eye(basis.shape[1])
    return Kernel(chosen, length, whitening @ np.linalg.solve(normal, basis.T @ (np.sqrt(weight) * y)), 0.0)


def fit_support_vector(
    x: Floats,
    y: Floats,
    weight: Floats,
    *,
    length: float,
    cost: float,
    margin: float,
    centres: int,
    rounds: int = 8,
) -> Kernel:
    """Fit by minimising cost * sum(weight * max(|error| - margin, 0)) + |function|**2 / 2."""
    chosen, whitening, basis = _basis(x, length, centres)
    error, usual = y - np.median(y), np.abs(y - np.median(y)).mean() + 1e-12
    for number in range(max(rounds, 1)):
        # The loss is the mean of |error - margin| and |error + margin|, less a constant. Each of
        # those lies under a parabola that touches it at the present error.
        least = usual * max(0.6**number, 1e-3)
        above, below = (1 / np.maximum(np.abs(error - edge), least) for edge in (margin, -margin))
        aim = y - margin * (above - below) / (above + below)
        fitted = fit_ridge(basis, aim, weight * (above + below) / 2, 1 / cost)
        error = y - fitted.predict(basis)
    return Kernel(chosen, length, whitening @ fitted.coefficients, fitted.intercept)


def _basis(x: Floats, length: float, centres: int) -> tuple[Floats, Floats, Floats]:
    """Return the centres, a map from kernel values to features whose products give the kernel, and those."""
    chosen = x[np.linspace(0, len(x) - 1, min(centres, len(x))).astype(int)]
    values, vectors = np.linalg.eigh(_rbf(chosen, chosen, length))
    kept = values > 1e-10 * values[-1]
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    return chosen, whitening, _rbf(x, chosen, length) @ whitening


def _rbf(x: Floats, centres: Floats, length: float) -> Floats:
    exponent = x @ centres.T
    exponent -= (x * x).sum(axis=1)[:, None] / 2
    exponent -= (centres * centres).sum(axis=1) / 2
    exponent /= length**2
    return np.exp(exponent, out=exponent)
