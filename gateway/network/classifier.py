"""A small neural network that predicts a process's zone from the time and the weather."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gateway.common.arrays import Floats, Ints
from gateway.forecast.models.network import Network, fit_network
from gateway.site.assets import PV_COLUMN
from gateway.site.values import MINUTES_PER_DAY

Weather = Mapping[str, Floats]  # any of INPUTS
INPUTS = {PV_COLUMN: (0.2, 0.2), "temp_c": (20.0, 8.0), "wind_m_s": (4.0, 4.0)}  # usual value and spread
HOURS, HARMONICS = 24, 2
_UNITS, _STEPS = 16, 2500


@dataclass(frozen=True)
class Classifier:
    """A trained zone classifier, with typical weather for inputs that are missing."""

    usual: Weather  # each input by the hour of the day; it stands in where that input is not known
    network: Network

    def zones(self, minutes: Ints, by_clock: Ints, weather: Weather) -> Ints:
        """Return the likeliest zone at each minute of the day, given the scheduled zone and the weather."""
        count = len(self.network.output_bias)
        return self.network.layers(_features(self.usual, minutes, np.eye(count)[by_clock], weather))[
            1
        ].argmax(1)


def train(minutes: Ints, by_clock: Ints, weather: Weather, zones: Ints, count: int) -> Classifier:
    """Return a classifier for `count` zones. `by_clock` were scheduled, and `zones` really ran."""
    hours, one_hot = minutes // 60, np.eye(count)
    seen, rows = np.unique(hours, return_counts=True)
    usual = {
        name: np.interp(np.arange(HOURS), seen, np.bincount(hours, values)[seen] / rows, period=HOURS)
        for name, values in weather.items()
    }
    # A gateway forecasts only the sun, so the network also learns to do without the rest.
    views = (weather, {name: values for name, values in weather.items() if name == PV_COLUMN})
    x = np.vstack([_features(usual, minutes, one_hot[by_clock], view) for view in views])
    y = np.tile(one_hot[zones], (len(views), 1))
    return Classifier(usual, fit_network(x, y, np.ones(len(x)), units=_UNITS, steps=_STEPS, classifies=True))


def _features(usual: Weather, minutes: Ints, by_clock: Floats, weather: Weather) -> Floats:
    angles = np.outer(2 * np.pi * minutes / MINUTES_PER_DAY, 1 + np.arange(HARMONICS))
    known = [
        weather[name]
        if name in weather
        else np.interp(minutes / 60 - 0.5, np.arange(HOURS), own, period=HOURS)
        for name, own in usual.items()
    ]
    scaled = [(values - INPUTS[name][0]) / INPUTS[name][1] for name, values in zip(usual, known, strict=True)]
    return np.column_stack((by_clock, np.sin(angles), np.cos(angles), *scaled))
