"""A neural network with one hidden layer of rectifiers, for regression or classification."""

import numpy as np
from msgspec import Struct

from gateway.common.arrays import Floats

_BATCH = 128


class Network(Struct, frozen=True, tag="network"):
    """A fitted network's weights. A classifier applies softmax to its outputs."""

    hidden_weights: Floats  # [feature, unit]
    hidden_bias: Floats
    output_weights: Floats  # [unit, output]
    output_bias: Floats
    classifies: bool = False

    def predict(self, x: Floats) -> Floats:
        """Return [row] for one output, else [row, output]. A classifier gives each class's probability."""
        output = self.layers(x)[1]
        return output[:, 0] if output.shape[1] == 1 else output

    def layers(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the hidden layer's activations and the outputs, for each row."""
        hidden = np.maximum(x @ self.hidden_weights + self.hidden_bias, 0)
        output = hidden @ self.output_weights + self.output_bias
        if self.classifies:
            output = np.exp(output - output.max(axis=1, keepdims=True))
            output /= output.sum(axis=1, keepdims=True)
        return hidden, output


def fit_network(
    x: Floats,
    y: Floats,
    weight: Floats,
    *,
    units: int = 16,
    steps: int = 1000,
    rate: float = 0.02,
    penalty: float = 1e-4,
    classifies: bool = False,
    seed: int = 0,
) -> Network:
    """Fit a network by Adam on the mean squared error, or on the cross-entropy to classify a one-hot y.

    Inputs, and outputs of a regression, should be of about unit size.
    """
    random, y = np.random.default_rng(seed), y.reshape(len(x), -1)
    shapes = [(x.shape[1], units), (units,), (units, y.shape[1]), (y.shape[1],)]
    # The layers are views of one vector, which Adam then updates at once.
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    values, mean, square = np.zeros((3, ends[-1]))
    first, bias, second, offset = map(np.reshape, np.split(values, ends[:-1]), shapes)
    first[:] = random.normal(0, x.shape[1] ** -0.5, first.shape)
    second[:] = random.normal(0, 0.1 * units**-0.5, second.shape)
    network = Network(first, bias, second, offset, classifies)
    share = weight[:, None] / (weight.mean() * _BATCH)
    for step in range(1, steps + 1):
        rows = random.integers(len(x), size=_BATCH)
        batch = x[rows]
        hidden, output = network.layers(batch)
        error = (output - y[rows]) * share[rows]
        back = (error @ second.T) * (hidden > 0)
        slopes = (
            batch.T @ back + penalty * first,
            back.sum(0),
            hidden.T @ error + penalty * second,
            error.sum(0),
        )
        gradient = np.concatenate(slopes, axis=None)
        mean += 0.1 * (gradient - mean)
        square += 0.001 * (gradient**2 - square)
        pace = rate * (1 - (step - 1) / steps) * (1 - 0.999**step) ** 0.5 / (1 - 0.9**step)
        values -= pace * mean / (np.sqrt(square) + 1e-8)
    return network
