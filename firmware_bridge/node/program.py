"""One node: its role, behind its registers. It knows no pins and no clock."""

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
    """Raises ValueError with a message for the installer."""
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
    def __init__(self, settings: "dict[str, Any]") -> None:
        name = settings["role"]
        # Only its own role is loaded, to spare the heap.
        module = __import__("firmware_bridge.node." + name, None, None, [_ROLES[name]])
        self._role: Role = getattr(module, _ROLES[name])(settings["limits"])
        self._registers = Registers(self._role.IDENTITY, self._role.COMMANDS)
        self._server = Server(settings["unit"], self._registers)
        self._uptime_ms = 0

    def step(self, inputs: dict[str, float], step_ms: int) -> dict[str, float]:
        """From the board's inputs, which it keeps, to its outputs."""
        self._uptime_ms += step_ms
        self._registers.pass_time(step_ms / 1000)
        inputs["input_missing"] = any(name not in inputs for name in self._role.NEEDS)
        outputs = self._role.step(inputs, self._registers.commands, step_ms / 1000)
        inputs["bus_live"] = not self._role.bus_is_dead(inputs)
        inputs["uptime_h"] = self._uptime_ms // 3_600_000
        self._registers.shown = inputs
        return outputs

    def hear(self, data: bytes) -> bytes:
        return self._server.hear(data)


class Board:
    """All that a node needs of its hardware."""

    def wait(self) -> "int | None":
        """Until bytes come or a step is due. In the second case, the milliseconds since the last step."""
        raise NotImplementedError

    def read(self) -> dict[str, float]:
        raise NotImplementedError

    def write(self, outputs: dict[str, float]) -> None:
        """This also feeds the watchdog, which therefore bites when control stops."""
        raise NotImplementedError

    def receive(self) -> bytes:
        raise NotImplementedError

    def send(self, data: bytes) -> None:
        raise NotImplementedError


def run(node: Node, board: Board) -> None:
    board.write(node.step(board.read(), 0))
    while True:
        step_ms = board.wait()
        if step_ms is not None:
            board.write(node.step(board.read(), step_ms))
        data = board.receive()
        reply = node.hear(data) if data else b""
        if reply:
            board.send(reply)
