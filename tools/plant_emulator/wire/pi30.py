"""An emulated Voltronic hybrid inverter with one solar tracker."""

from collections.abc import Sequence
from pathlib import Path

from firmware_bridge.codecs import pi30
from firmware_bridge.codecs.framing import FrameError
from plant_emulator.wire.serial_server import SerialServer, with_dc_side
from plant_emulator.wire.twin import Twin


class Pi30Server(SerialServer):
    def __init__(self, twins: Sequence[Twin], link: Path) -> None:
        self._splitter = pi30.request_splitter()
        super().__init__(twins, link)

    def _take_turn(self, received: bytes) -> None:
        twin = self._twins[0]
        for raw in self._splitter.feed(received):
            try:
                text = _answer(twin, pi30.decode_request(raw))
            except FrameError:
                text = pi30.REFUSED
            self._send(twin, pi30.encode_reply(text))


def _answer(twin: Twin, command: str) -> str:
    if not command.startswith("Q"):
        twin.writes += 1
    if command == "QPI":
        return "PI30"
    if twin.fault == "no-value" or not twin.values:  # the protocol has no marker but a refusal
        return pi30.REFUSED
    values = with_dc_side(twin.values)
    match command:
        case "QPIGS":
            return pi30.encode_live(values)
        case "QPIWS":
            return pi30.encode_warnings(values)
        case "QMOD":
            return "F" if values.get("fault") else "L" if values.get("grid_present") else "B"
    return pi30.REFUSED
