"""An emulated Voltronic hybrid inverter with one solar tracker."""

from firmware_bridge.codecs import pi30
from firmware_bridge.codecs.framing import FrameError
from plant_emulator.wire.serial_server import as_sent, with_dc_side
from plant_emulator.wire.twin import Twin


class Pi30Device:
    """Answers the queries of the PI30 protocol."""

    def __init__(self, twin: Twin) -> None:
        self._twin, self._splitter = twin, pi30.request_splitter()

    def respond(self, received: bytes) -> bytes:
        sent = b""
        for raw in self._splitter.feed(received):
            try:
                text = _answer(self._twin, pi30.decode_request(raw))
            except FrameError:
                text = pi30.REFUSED
            sent += as_sent(self._twin, pi30.encode_reply(text))
        return sent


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
