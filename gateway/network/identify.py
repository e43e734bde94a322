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

from gateway.arrays import Flags, Floats, Ints
from gateway.errors import InputError
from gateway.network.classifier import Weather
from gateway.network.feeder import at_voltage
from gateway.network.process import Process, Zone
from gateway.network.sparse import view

# Ways to change a ZIP load that leave its nominal power alone: its slope, and its curvature.
RESHAPES = np.array([[0.5, 0.0, -0.5], [1.0, -2.0, 1.0]])
# The priors' standard deviations, in mean loads: of those two, of a step about its zone, and of the zone.
RESHAPE_SPREAD = np.array([2.0, 0.3])
_STEP_SPREAD, _FLEXIBLE_SPREAD, _DEVICE_SPREAD = 0.3, 30.0, 100.0
_LEAST_NOISE = 1e-4
_FEWEST_SAMPLES = 6
_OPTIONS = {"show_progress": False, "abstol": 1e-4, "reltol": 1e-16, "maxiters": 40}


@dataclass(frozen=True)
class History:
    minutes: Ints  # of the local day
    voltage_pu: Floats
    kw: Floats
    weather: Weather = field(default_factory=dict)

    def take(self, rows: Flags) -> "History":
        weather = {name: values[rows] for name, values in self.weather.items()}
        return History(self.minutes[rows], self.voltage_pu[rows], self.kw[rows], weather)


def identify(process: Process, history: History, zones: Ints | None = None) -> Process:
    """`zones` may give each sample's zone, in place of the clock. Raises InputError."""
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
    if len(steps) - len(np.unique(steps)) < _FEWEST_SAMPLES:
        steps = np.zeros_like(steps)
    counts = np.bincount(steps)
    columns = np.array([history.kw, history.voltage_pu, history.voltage_pu**2])
    kw, *voltages = (column - np.bincount(steps, column)[steps] / counts[steps] for column in columns)
    design = np.transpose(voltages)
    left = kw - design @ np.linalg.lstsq(design, kw, rcond=None)[0]
    return float(np.sqrt(left @ left / max(len(kw) - np.count_nonzero(counts) - 2, 1)))


def _fit(zone: Zone, flexible_zip: Floats, history: History, steps: Ints) -> Zone:
    """The unknowns: each step's kW of each device and of the flexible term, their means, and RESHAPES."""
    unit_kw = max(float(history.kw.mean()), 1e-6)
    noise = max(noise_kw(history, steps) / unit_kw, _LEAST_NOISE)
    shapes = np.array([*(device.zip for device in zone.devices), flexible_zip, *RESHAPES])
    design = at_voltage(shapes.T[:, None], history.voltage_pu[:, None]) / noise
    count, width = len(zone.flexible_kw), len(zone.devices) + 1
    levels = np.arange(count * width).reshape(count, width)
    means, reshapes = levels.size + np.arange(width), levels.size + width + np.arange(len(RESHAPES))
    size = int(reshapes[-1]) + 1

    pull = np.array([[1.0, -1.0], [-1.0, 1.0]]) / _STEP_SPREAD**2
    spreads = np.concatenate((np.full(width - 1, _DEVICE_SPREAD), [_FLEXIBLE_SPREAD], RESHAPE_SPREAD))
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
    return replace(zone, shares=(found[devices] * per_unit).clip(0, 1), flexible_kw=flexible * unit_kw)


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
