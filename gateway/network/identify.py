"""Fit a process to a history of voltage and power, as convex least squares.

The unknowns are powers, not shares of a power, so the model is linear in them and the optimum is
global. Over a few per cent of voltage the three ZIP parts are nearly collinear, so each unknown also
has a prior, which the data outweigh as far as their noise allows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from cvxopt import cholmod, matrix, solvers, spdiag, spmatrix

from gateway.common.arrays import Flags, Floats, Ints
from gateway.common.errors import InputError
from gateway.network.classifier import Weather
from gateway.network.feeder import at_voltage
from gateway.network.process import Process, Zone
from gateway.network.sparse import view

# Ways to change a ZIP load that leave its nominal power alone: its slope, and its curvature.
RESHAPES = np.array([[0.5, 0.0, -0.5], [1.0, -2.0, 1.0]])
# The priors' standard deviations, in mean loads: of those two, and of a zone's flexible term and devices.
RESHAPE_SPREAD = np.array([2.0, 0.3])
_FLEXIBLE_SPREAD, _DEVICE_SPREAD = 30.0, 100.0
_PINNED_SHARE = 1e-4  # of RESHAPE_SPREAD
_SIGNIFICANT_GAIN = 10.0  # a gain in log-likelihood
_LEAST_NOISE = 1e-4
_FEWEST_SAMPLES, _FEWEST_REPEATS = 3, 6
_OPTIONS = {"show_progress": False, "abstol": 1e-4, "reltol": 1e-16, "maxiters": 40}


@dataclass(frozen=True)
class History:
    """Samples of a load's voltage and power, with the time of day and the weather."""

    minutes: Ints  # of the local day
    voltage_pu: Floats
    kw: Floats
    weather: Weather = field(default_factory=dict)

    def take(self, rows: Flags) -> "History":
        """Return the samples that `rows` selects."""
        weather = {name: values[rows] for name, values in self.weather.items()}
        return History(self.minutes[rows], self.voltage_pu[rows], self.kw[rows], weather)


def identify(process: Process, history: History, zones: Ints | None = None) -> Process:
    """Return the process fitted to this history.

    Raises InputError. `zones` may give each sample's zone, in place of the clock.
    """
    zones = process.zone_by_clock(history.minutes) if zones is None else zones
    fitted = []
    for number, zone in enumerate(process.zones):
        own = history.take(zones == number)
        if len(own.kw) < _FEWEST_SAMPLES:
            raise InputError(
                f'zone "{zone.name}" has {len(own.kw)} usable rows and needs {_FEWEST_SAMPLES}. '
                "Give a longer history"
            )
        fitted.append(_fit(zone, np.array(process.flexible_zip), own, process.step_in(number, own.minutes)))
    return replace(process, zones=tuple(fitted), complete=True)


def noise_kw(history: History, steps: Ints) -> float:
    """The scatter that neither the step of the day nor the voltage explains."""
    return _scatter_kw(history, steps)[0]


def _scatter_kw(history: History, steps: Ints) -> tuple[float, float]:
    """Return that noise, and the standard deviation between the steps without it."""
    if len(steps) - len(np.unique(steps)) < _FEWEST_REPEATS:
        spread_kw = float(history.kw.std())
        return _scatter_kw(history, np.zeros_like(steps))[0] if steps.any() else spread_kw, spread_kw
    _, steps, counts = np.unique(steps, return_inverse=True, return_counts=True)
    columns = np.column_stack((history.kw, history.voltage_pu, history.voltage_pu**2))
    means = np.transpose([np.bincount(steps, column) / counts for column in columns.T])
    within = columns - means[steps]
    less_voltage = np.append(1, -np.linalg.lstsq(within[:, 1:], within[:, 0], rcond=1e-9)[0])
    left = within @ less_voltage
    variance = left @ left / max(len(left) - len(counts) - 2, 1)
    between = np.var(means @ less_voltage) - variance * np.mean(1 / counts)
    return float(np.sqrt(variance)), float(np.sqrt(max(between, 0)))


def _fit(zone: Zone, flexible_zip: Floats, history: History, steps: Ints) -> Zone:
    """Fit one zone.

    The flexible term could mimic any device, so it keeps its assumed shape unless a free shape fits clearly
    better.
    """
    free, free_cost = _solved(zone, flexible_zip, history, steps, RESHAPE_SPREAD)
    if not zone.devices:
        return free
    pinned, cost = _solved(zone, flexible_zip, history, steps, _PINNED_SHARE * RESHAPE_SPREAD)
    return free if free_cost < cost - _SIGNIFICANT_GAIN else pinned


def _solved(
    zone: Zone, flexible_zip: Floats, history: History, steps: Ints, reshape_spread: Floats
) -> tuple[Zone, float]:
    """The unknowns: each step's kW of each device and of the flexible term, their means, and RESHAPES."""
    unit_kw = max(float(history.kw.mean()), 1e-6)
    noise, step_spread = np.array(_scatter_kw(history, steps)) / unit_kw
    noise = max(noise, _LEAST_NOISE)
    shapes = np.array([*(device.zip for device in zone.devices), flexible_zip, *RESHAPES])
    design = at_voltage(shapes.T[:, None], history.voltage_pu[:, None]) / noise
    count, width = len(zone.flexible_kw), len(zone.devices) + 1
    levels = np.arange(count * width).reshape(count, width)
    means, reshapes = levels.size + np.arange(width), levels.size + width + np.arange(len(RESHAPES))
    size = int(reshapes[-1]) + 1

    pull = np.array([[1.0, -1.0], [-1.0, 1.0]]) / max(step_spread, noise / 10) ** 2
    spreads = np.concatenate((np.full(width - 1, _DEVICE_SPREAD), [_FLEXIBLE_SPREAD], reshape_spread))
    blocks = [(np.append(means, reshapes), np.diag(spreads**-2))]
    linear = np.zeros(size)
    for step, own in enumerate(levels):
        rows, unknowns = design[steps == step], np.append(own, reshapes)
        blocks += [(unknowns, rows.T @ rows), (np.append(own, means), np.kron(pull, np.eye(width)))]
        linear[unknowns] -= rows.T @ history.kw[steps == step] / (unit_kw * noise)
    quadratic = _summed([(*np.meshgrid(at, at), values) for at, values in blocks], (size, size))

    # No level is negative, no share is above 1, and devices that take turns share the step.
    per_unit = np.array([unit_kw / device.kw for device in zone.devices])
    devices = levels[:, :-1]
    caps = np.arange(devices.size).reshape(devices.shape) // (max(width - 1, 1) if zone.one_at_a_time else 1)
    limits = np.append(np.zeros(levels.size), np.ones(len(np.unique(caps))))
    bounds = _summed(
        [(levels, levels, np.array(-1.0)), (levels.size + caps, devices, per_unit)], (len(limits), size)
    )
    result = solvers.coneqp(
        quadratic, matrix(linear), bounds, matrix(limits), kktsolver=_kkt(quadratic, bounds), options=_OPTIONS
    )
    found = view(result["x"])
    flexible = np.outer(found[levels[:, -1]].clip(0), flexible_zip) + found[reshapes] @ RESHAPES
    shares = (found[devices] * per_unit).clip(0, 1)
    return replace(zone, shares=shares, flexible_kw=flexible * unit_kw), result["primal objective"]


def _summed(blocks: list[tuple[Any, ...]], shape: tuple[int, int]) -> Any:
    """A sparse matrix from blocks of rows, columns and values, which add where they overlap."""
    whole = [np.broadcast_arrays(*block) for block in blocks]
    rows, columns, values = (
        np.concatenate([part.ravel() for part in parts]) for parts in zip(*whole, strict=True)
    )
    return spmatrix(values, rows.tolist(), columns.tolist(), shape)


def _kkt(quadratic: Any, bounds: Any) -> Callable[[dict[str, Any]], Callable[[Any, Any, Any], None]]:
    """cvxopt's own sparse solver needs CHOLMOD in another mode than the planner leaves it in."""

    def factored(scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        inverse = spdiag(scaling["di"])
        scaled = inverse * bounds
        system = quadratic + scaled.T * scaled
        factor = cholmod.symbolic(system)
        cholmod.numeric(system, factor)

        def solve(x: Any, _: Any, z: Any) -> None:
            x += scaled.T * (inverse * z)
            cholmod.solve(factor, x)
            z[:] = scaled * x - inverse * z

        return solve

    return factored
