"""A Victron battery monitor or solar charger on VE.Direct. Nothing is ever sent to it."""

import math

from firmware_bridge.codecs import vedirect
from firmware_bridge.device import DeviceConfig, DeviceError, Values
from firmware_bridge.ranges import plausible
from firmware_bridge.streams.read_only import ReadOnly
from firmware_bridge.streams.serial_link import SerialLink

_TIMEOUT_S = 4.0  # room for one damaged live block
_HISTORY_WAIT_S = 1.3  # blocks come about a second apart
_SENSOR_ERROR_S = 300  # for which Victron says to ignore it


class VeDirectDevice(ReadOnly):
    def __init__(self, config: DeviceConfig, link: SerialLink) -> None:
        self._link = link
        self._timeout_s = config.timeout_s or _TIMEOUT_S
        self._sensor_error_since_s = math.inf

    def read(self) -> Values:
        parser = vedirect.Parser()
        live: vedirect.Block = {}
        history: vedirect.Block = {}
        history_deadline, now_s = 0.0, self._link.timer.monotonic_s
        problem = "nothing arrived: check the device's power and the cable"
        for piece in self._link.listen(self._timeout_s):
            if piece and problem.startswith("nothing"):
                problem = f"no block passed its checksum: check `baud` ({self._link.baud}) and the cable"
            for block in parser.feed(piece):
                if vedirect.is_monitor(block) or vedirect.is_charger(block):
                    history_deadline = history_deadline or now_s() + _HISTORY_WAIT_S
                    live = block
                elif vedirect.is_history(block):
                    history = block
                else:
                    problem = "this is no battery monitor or solar charger: check what is plugged in"
            if live and (history or vedirect.is_charger(live) or now_s() > history_deadline):
                break
        if not live:
            self._link.close()
            raise DeviceError(f"no reading on {self._link.path} in {self._timeout_s:g} s; {problem}")
        values = vedirect.to_values(history | live)
        since_s = min(self._sensor_error_since_s, now_s()) if vedirect.has_sensor_error(live) else math.inf
        self._sensor_error_since_s = since_s
        if now_s() - since_s >= _SENSOR_ERROR_S:
            values["fault"] = 1.0
        return plausible(values)

    def close(self) -> None:
        self._link.close()
