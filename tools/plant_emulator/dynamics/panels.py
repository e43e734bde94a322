"""The wires between the nodes and the machines: what each node senses, and what its outputs move."""

import math
import random
from collections.abc import Mapping
from typing import Protocol

from plant_emulator.dynamics.bus import AcBus

Signals = dict[str, float]
_CLOCK_ERROR, _HZ_NOISE, _NOISE = 5e-5, 0.002, 0.002


class Node(Protocol):
    """A node's program behind its emulated board. The emulator knows nothing of how it controls."""

    def set_wire_fault(self, kind: str | None) -> None:
        """Set the fault on the node's serial line; None clears it."""
        ...

    def step(self, inputs: Signals, step_ms: int) -> Signals:
        """Run the node for `step_ms` on these inputs, and return its outputs."""
        ...

    def reset(self) -> None:
        """Restart the node, as after a power cut."""
        ...

    def close(self) -> None:
        """Stop the node, and release its resources."""
        ...


class Panel:
    """One node's sensors and outputs.

    The sensors are a little noisy, the clock is a little off, and the frequency is one step old.
    """

    def __init__(self, node: Node, seed: str) -> None:
        self.node = node
        self.outputs: Signals = {}
        self._dice = random.Random(seed)
        self._clock = 1 + self._dice.uniform(-_CLOCK_ERROR, _CLOCK_ERROR)
        self._earlier_hz: dict[str, float] = {}
        self._dead = False

    def set_faults(self, faults: Mapping[str, object]) -> None:
        """Apply the device's present faults. A dead node restarts when that fault ends."""
        if self._dead and "node-dead" not in faults:
            self.node.reset()
        self._dead = "node-dead" in faults
        kinds = (kind for kind in ("unplugged", "silent", "garbled") if kind in faults)
        self.node.set_wire_fault(next(kinds, "silent" if self._dead else None))

    def step(self, bus: AcBus, own: Signals, step_ms: int) -> Signals:
        """Run the node on the bus's signals and its asset's `own`, and return its outputs."""
        if self._dead:
            self.outputs = {}
            return self.outputs
        inputs, gauss = {"frequency_hz": bus.hz, "voltage_v": bus.volts} | own, self._dice.gauss
        for name, value in inputs.items():
            if name.endswith("_hz"):
                earlier_hz, self._earlier_hz[name] = self._earlier_hz.get(name, value), value
                inputs[name] = earlier_hz and earlier_hz * self._clock + gauss(0, _HZ_NOISE)
            elif name.endswith(("_kw", "_kvar", "_v")):
                inputs[name] = value * (1 + gauss(0, _NOISE))
        self.outputs = self.node.step(inputs, step_ms)
        return self.outputs


def breaker_signals(bus: AcBus) -> Signals:
    """Return what the breaker's node senses. Its power is positive for import."""
    grid = bus.grid
    assert grid is not None
    hz, volts = (bus.hz, bus.volts) if grid.closed else (grid.hz, grid.volts) if grid.up else (0.0, 0.0)
    signals = {"power_kw": grid.kw, "closed": grid.closed, "grid_frequency_hz": hz, "grid_voltage_v": volts}
    signals["bus_dead"] = not bus.hz
    return signals | ({"phase_deg": math.degrees(grid.angle)} if hz and bus.hz else {})
