"""The board layer for MicroPython on Linux. The plant, and the clock, are another program.

    micropython -m firmware_bridge.node.emulated_board node.json PORT

PORT is a terminal in raw mode. Each line on standard input is the JSON
`[milliseconds, inputs]` of one step, and is answered with a line of outputs.
"""

import json
import select
import sys

from firmware_bridge.node.program import Board, Node, read_settings, run


class EmulatedBoard(Board):
    """A board with its I/O on standard input and output, and Modbus on a pseudo-terminal."""

    def __init__(self, port: str) -> None:
        self._port = open(port, "r+b", 0)  # noqa: SIM115
        self._bytes, self._anything = select.poll(), select.poll()
        self._bytes.register(self._port, select.POLLIN)
        self._anything.register(self._port, select.POLLIN)
        self._anything.register(sys.stdin, select.POLLIN)
        self._next_line()

    def _next_line(self) -> int:
        line = sys.stdin.readline()
        if not line:
            sys.exit()
        step_ms, self._inputs = json.loads(line)
        return step_ms

    def wait(self) -> "int | None":
        """Block until a step is due or bytes arrive. Return the step's length in ms, or None for bytes."""
        self._anything.poll()
        return None if self._has_bytes() else self._next_line()

    def _has_bytes(self) -> bool:
        return any(events & select.POLLIN for _, events in self._bytes.poll(0))

    def read(self) -> dict[str, float]:
        """Return the inputs from the latest line of standard input."""
        return self._inputs

    def write(self, outputs: dict[str, float]) -> None:
        """Print the outputs as one line of JSON."""
        sys.stdout.write(json.dumps(outputs) + "\n")

    def receive(self) -> bytes:
        """Return up to 64 bytes that are waiting on the port."""
        data = b""
        while len(data) < 64 and self._has_bytes():
            data += self._port.read(1)
        return data

    def send(self, data: bytes) -> None:
        """Write bytes to the port."""
        self._port.write(data)


if __name__ == "__main__":
    run(Node(read_settings(sys.argv[1])), EmulatedBoard(sys.argv[2]))
