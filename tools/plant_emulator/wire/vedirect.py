"""An emulated Victron battery monitor or solar charger."""

import math
import threading
import time
from pathlib import Path

from firmware_bridge.codecs import vedirect
from firmware_bridge.codecs.framing import saturate
from plant_emulator.wire.serial_server import SerialServer, as_sent, with_dc_side
from plant_emulator.wire.twin import Twin

PERIOD_S = 1.0
# A driver throws away what has piled up and waits for more. So that it need not wait a second in a
# warped run, each refresh allows a few early blocks, sent whenever the line's buffer is empty.
_EARLY_BLOCKS = 4
_TURN_S = 0.005
_LOW_VOLTAGE = 1  # of a monitor's alarm reasons
_OVERHEATED, _CURRENT_REVERSED = 17, 19  # a charger's errors
_TWILIGHT_KW = 0.01
_HEX_FRAME = b":A0102000048\n"  # real devices mix these in


class VeDirectServer(SerialServer):
    """Sends unasked, once a second."""

    def __init__(self, twin: Twin, link: Path) -> None:
        self._twin = twin
        self._sending = threading.Lock()  # so that nothing encoded before a refresh is sent after it
        self._sent_s = -math.inf
        self._early_blocks = 0
        super().__init__([twin], link, lambda _: transmission(twin), _TURN_S)

    def refresh(self) -> None:
        with self._sending:
            super().refresh()
            self._early_blocks = _EARLY_BLOCKS

    def _take_turn(self, received: bytes) -> None:
        with self._sending:
            is_early = self._early_blocks > 0 and not self._terminal.unread()
            if self._twin.values and (is_early or time.monotonic() - self._sent_s >= PERIOD_S):
                self._early_blocks -= is_early
                self._sent_s = time.monotonic()
                super()._take_turn(received)


def transmission(twin: Twin) -> bytes:
    """What the device sends in one period."""
    return b"".join(as_sent(twin, frame) for frame in (*map(vedirect.encode, _blocks(twin)), _HEX_FRAME))


def _blocks(twin: Twin) -> list[vedirect.Block]:
    values = with_dc_side(twin.values)

    def field(name: str, counts_per_unit: float, low: int = -(2**31)) -> str:
        if twin.fault == "no-value" or name not in values:
            return "---"
        return str(saturate(values[name] * counts_per_unit, low, 2**31 - 1))

    if "battery" in twin.kinds:
        live = {"PID": "0x203", "V": field("voltage_v", 1000), "I": field("current_a", -1000)}
        live |= {"P": field("power_kw", -1000), "SOC": field("soc_pct", 10), "T": field("temperature_c", 1)}
        low = bool(values.get("low_battery"))
        live |= {"Alarm": "ON" if low else "OFF", "AR": str(_LOW_VOLTAGE if low else 0)}
        return [live, {"H1": "0", "H17": field("discharged_kwh", 100), "H18": field("charged_kwh", 100)}]
    block = {"PID": "0xA042", "V": field("voltage_v", 1000), "I": field("current_a", 1000)}
    block |= {"VPV": field("pv_voltage_v", 1000), "PPV": field("power_kw", 1000, low=0)}
    block |= {"CS": "2" if values.get("fault") else "3", "MPPT": "1" if values.get("curtailed") else "2"}
    # Firmware before 1.15 shows "current reversed" as it wakes and as it stops for the night.
    is_twilight = twin.variant == "firmware-1.14" and 0 < values.get("power_kw", 0) < _TWILIGHT_KW
    error = _OVERHEATED if values.get("fault") else _CURRENT_REVERSED if is_twilight else 0
    return [block | {"ERR": str(error), "H19": field("yield_kwh", 100)}]
