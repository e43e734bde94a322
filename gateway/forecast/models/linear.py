"""Ridge and quantile regression."""

import numpy as np
from msgspec import Struct

from gateway.common.arrays import Floats


class Linear(Struct, frozen=True, tag="linear"):
    """A fitted linear model."""

    coefficients: Floats
    intercept: float

    def predict(self, x: Floats) -> Floats:
        """Return the prediction for each row of x [row, feature]."""
        return x @ self.coefficients + self.intercept


def fit_ridge(x: Floats, y: Floats, weight: Floats, penalty: float, *, intercept: bool = True) -> Linear:
    """Fit a linear model that minimises sum(weight * error**2) + penalty * sum(coefficients**2)."""
    share = intercept * weight / weight.sum()
    x_mean, y_mean = share @ x, share @ y
    root = np.sqrt(weight)
    centred = x - x_mean
    centred *= root[:, None]
    normal = centred.T @ centred
    normal[np.diag_indices_from(normal)] += penalty + 1e-12 * normal.diagonal() + 1e-30
    coefficients = np.linalg.solve(normal, centred.T @ (root * (y - y_mean)))
    return Linear(coefficients, float(y_mean - x_mean @ coefficients))


def fit_quantile(
    x: Floats,
    y: Floats,
    weight: Floats,
    penalty: float,
    quantile: float = 0.5,
    *,
    intercept: bool = True,
    rounds: int = 8,
) -> Linear:
    """Ridge regression, reweighted until it minimises the pinball loss instead: at 0.5, the absolute error.

    Errors count in units of their mean size, so `penalty` means about what it does in `fit_ridge`.
    """
    error = y - intercept * np.quantile(y, quantile)
    usual = weight @ np.abs(error) / weight.sum() + 1e-12
    for number in range(max(rounds, 1)):
        # The corner of the loss is rounded off, less with each round.
        size = np.maximum(np.abs(error), usual * max(0.6 ** (number + 1), 0.01))
        model = fit_ridge(
            x, y + (2 * quantile - 1) * size, weight * usual / size, penalty, intercept=intercept
        )
        error = y - model.predict(x)
    return model
