"""Ridge and quantile regression, and the scaling of inputs that the other learners share."""

import numpy as np
from msgspec import Struct

from gateway.arrays import Floats


class Scaling(Struct, frozen=True):
    """To zero mean and unit variance. An input that never varied is ignored from then on."""

    mean: Floats
    factor: Floats

    @classmethod
    def of(cls, x: Floats) -> "Scaling":
        deviation = x.std(axis=0)
        varies = deviation > 1e-9 * (1 + np.abs(x).max(axis=0))
        return cls(x.mean(axis=0), varies / np.where(varies, deviation, 1))

    def __call__(self, x: Floats) -> Floats:
        return (x - self.mean) * self.factor


class Linear(Struct, frozen=True, tag="linear"):
    coefficients: Floats
    intercept: float

    def predict(self, x: Floats) -> Floats:
        return x @ self.coefficients + self.intercept


def fit_ridge(x: Floats, y: Floats, weight: Floats, penalty: float) -> Linear:
    """Minimises sum(weight * error**2) + penalty * sum(coefficients**2)."""
    x_mean, y_mean = weight @ x / weight.sum(), weight @ y / weight.sum()
    root = np.sqrt(weight)
    centred = x - x_mean
    centred *= root[:, None]
    normal = centred.T @ centred
    normal[np.diag_indices_from(normal)] += penalty + 1e-12 * normal.diagonal() + 1e-30
    coefficients = np.linalg.solve(normal, centred.T @ (root * (y - y_mean)))
    return Linear(coefficients, float(y_mean - x_mean @ coefficients))


def fit_quantile(
    x: Floats, y: Floats, weight: Floats, penalty: float, quantile: float = 0.5, rounds: int = 8
) -> Linear:
    """Ridge regression, reweighted until it minimises the pinball loss instead: at 0.5, the absolute error.

    Errors count in units of their mean size, so `penalty` means about what it does in `fit_ridge`.
    """
    model = fit_ridge(x, y, weight, penalty)
    usual = weight @ np.abs(y - model.predict(x)) / weight.sum() + 1e-12
    for number in range(rounds):
        # The corner of the loss is rounded off, less with each round.
        size = np.maximum(np.abs(y - model.predict(x)), usual * max(0.6**number, 0.01))
        model = fit_ridge(x, y + (2 * quantile - 1) * size, weight * usual / size, penalty)
    return model
