"""What the emulated serial devices share: a terminal, a thread, and the faults of a cable."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from firmware_bridge.device import DeviceConfig, Values
from plant_emulator.wire.terminal import Terminal
from plant_emulator.wire.twin import Twin

BATTERY_V = 51.2
_TURN_S = 0.02


Responder = Callable[[bytes], bytes]  # from the bytes that a device has received to those that it sends


class SerialServer:
    """Serves `respond` on a pseudo-terminal. A subclass calls this constructor last: it starts the thread."""

    def __init__(
        self, twins: Sequence[Twin], link: Path, respond: Responder, turn_s: float = _TURN_S
    ) -> None:
        self._twins, self._respond = twins, respond
        self._terminal = Terminal(link)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, args=[turn_s], name=link.name, daemon=True)
        self._thread.start()

    def reach(self, twin: Twin) -> DeviceConfig:
        return replace(twin.config, port=str(self._terminal.link.absolute()))

    def refresh(self) -> None:
        if any(twin.fault == "unplugged" for twin in self._twins):
            self._terminal.unplug()
        else:
            self._terminal.plug()

    def close(self) -> None:
        self._closing.set()
        self._terminal.close()
        self._thread.join()

    def _take_turn(self, received: bytes) -> None:
        if reply := self._respond(received):
            self._terminal.write(reply)

    def _run(self, turn_s: float) -> None:
        while not self._closing.is_set():
            self._take_turn(self._terminal.read(turn_s))


def as_sent(twin: Twin, frame: bytes) -> bytes:
    """What is left of a frame after the twin's wire fault."""
    if twin.fault == "garbled":
        middle = len(frame) // 2
        return frame[:middle] + bytes([frame[middle] ^ 1]) + frame[middle + 1 :]
    return b"" if twin.fault in ("silent", "unplugged") else frame


def with_dc_side(values: Values) -> Values:
    """Fills in the voltage and current that go with `power_kw`, where the physics gave none."""
    voltage_v = values.get("voltage_v", BATTERY_V)
    current_a = 1000 * values.get("power_kw", 0.0) / voltage_v if voltage_v else 0.0
    return {"voltage_v": voltage_v, "current_a": current_a} | values
