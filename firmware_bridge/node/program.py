"""One node: its role and its Modbus registers, independent of pins and clock."""

import json

from firmware_bridge.node.modbus import Server
from firmware_bridge.node.registers import Registers
from firmware_bridge.node.role import Role

TYPE_CHECKING = False
if TYPE_CHECKING:  # MicroPython has no typing
    from typing import Any

FORMAT = 1
PERIOD_MS = 50
_ROLES = {"battery": "Battery", "genset": "Genset", "load": "Load", "breaker": "Breaker"}


def read_settings(path: str) -> "dict[str, Any]":
    """Return a JSON settings file's contents. Raises ValueError with a message for the installer."""
    try:
        with open(path, "rb") as file:
            data = file.read()
        settings = json.loads(data[3:] if data[:3] == b"\xef\xbb\xbf" else data)
    except (OSError, ValueError):
        raise ValueError(path + " is missing or is not JSON. `mgw node` writes it.") from None
    if not isinstance(settings, dict) or settings.get("format") != FORMAT:
        raise ValueError(path + " is not of format 1. Write it again with the `mgw node` of this program.")
    return settings


class Node:
    """The role that node.json names, with its registers and Modbus server."""

    def __init__(self, settings: "dict[str, Any]") -> None:
        name = settings["role"]
        # Only its own role is loaded, to spare the heap.
        module = __import__("firmware_bridge.node." + name, None, None, [_ROLES[name]])
        self._role: Role = getattr(module, _ROLES[name])(settings["limits"])
        self._registers = Registers(self._role.IDENTITY, self._role.COMMANDS)
        self._server = Server(settings["unit"], self._registers)
        self._uptime_ms = 0

    def step(self, inputs: dict[str, float], step_ms: int) -> dict[str, float]:
        """Run one control step and return the outputs. It keeps `inputs`, and adds status values to it."""
        self._uptime_ms += step_ms
        self._registers.pass_time(step_ms / 1000)
        inputs["input_missing"] = any(name not in inputs for name in self._role.NEEDS)
        outputs = self._role.step(inputs, self._registers.commands, step_ms / 1000)
        inputs["bus_live"] = not self._role.bus_is_dead(inputs)
        inputs["uptime_h"] = self._uptime_ms // 3_600_000
        self._registers.shown = inputs
        return outputs

    def hear(self, data: bytes) -> bytes:
        """Take bytes from the serial line, and return the Modbus reply, or no bytes."""
        return self._server.hear(data)


class Board:
    """The interface between a node and its hardware."""

    def wait(self) -> "int | None":
        """Block until a step is due or bytes arrive. Return the step's length in ms, or None for bytes."""
        raise NotImplementedError

    def read(self) -> dict[str, float]:
        """Return the inputs by name. Those that are not wired, or are broken, are left out."""
        raise NotImplementedError

    def write(self, outputs: dict[str, float]) -> None:
        """Set the outputs and feed the watchdog, which therefore resets the board if control stops."""
        raise NotImplementedError

    def receive(self) -> bytes:
        """Return the bytes that are waiting on the serial line."""
        raise NotImplementedError

    def send(self, data: bytes) -> None:
        """Send bytes on the serial line."""
        raise NotImplementedError


def run(node: Node, board: Board) -> None:
    """Run control steps and answer Modbus requests, for ever."""
    board.write(node.step(board.read(), 0))
    while True:
        step_ms = board.wait()
        if step_ms is not None:
            board.write(node.step(board.read(), step_ms))
        data = board.receive()
        reply = node.hear(data) if data else b""
        if reply:
            board.send(reply)
