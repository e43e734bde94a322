"""Simpler load models, to compare the multi-zone one with. Each is a process with one zone."""

from dataclasses import replace

import numpy as np

from gateway.common.arrays import Floats
from gateway.network.feeder import at_voltage
from gateway.network.identify import RESHAPE_SPREAD, RESHAPES, History, noise_kw
from gateway.network.process import Process, plain_process
from gateway.site.network import CONSTANT_POWER


def constant_power(history: History, step_min: int) -> Process:
    """Return a model with the mean power of each step of the day, whatever the voltage."""
    return _process(
        np.outer([own.kw.mean() for own in _by_step(history, step_min)], CONSTANT_POWER), step_min
    )


def time_variant_zip(history: History, step_min: int) -> Process:
    """Return a model with a separate ZIP load fitted to each step of the day."""
    shapes = np.array([CONSTANT_POWER, *RESHAPES])
    noise = noise_kw(history, history.minutes // step_min) / max(float(history.kw.mean()), 1e-6)
    prior = np.diag(np.append(0, noise / RESHAPE_SPREAD))
    parts = []
    for own in _by_step(history, step_min):
        design = np.vstack((at_voltage(shapes.T[:, None], own.voltage_pu[:, None]), prior))
        parts.append(np.linalg.lstsq(design, np.append(own.kw, np.zeros(3)), rcond=None)[0] @ shapes)
    return _process(np.array(parts), step_min)


BASELINES = {"time-variant-zip": time_variant_zip, "constant-power": constant_power}


def error_pct(process: Process, history: History) -> float:
    """Return the model's mean absolute error on this history, in % of the mean load."""
    zones = process.expected_zones(history.minutes, history.weather)
    missed_kw = np.abs(process.kw(history.minutes, history.voltage_pu, zones) - history.kw)
    return 100 * float(missed_kw.mean() / max(history.kw.mean(), 1e-6))


def _by_step(history: History, step_min: int) -> list[History]:
    """A step with no samples gets them all."""
    count = len(plain_process(step_min).zones[0].flexible_kw)
    chosen = (history.minutes // step_min == step for step in range(count))
    return [history.take(rows) if rows.any() else history for rows in chosen]


def _process(parts_kw: Floats, step_min: int) -> Process:
    return Process(
        (replace(plain_process(step_min).zones[0], flexible_kw=parts_kw),), step_min, complete=True
    )
