"""A meter that publishes JSON over MQTT. Nothing is ever published to it."""

import math
import time

from paho.mqtt.client import MQTTMessage

from firmware_bridge.codecs import json_reading
from firmware_bridge.codecs.framing import FrameError
from firmware_bridge.device import DeviceConfig, DeviceError, Values
from firmware_bridge.ranges import plausible
from firmware_bridge.streams.broker import Broker
from firmware_bridge.streams.freshness import Freshness
from firmware_bridge.streams.models import json_fields
from firmware_bridge.streams.read_only import ReadOnly

_TIMEOUT_S = 30.0
_NOTHING = "nothing arrived: check the meter, `topic`, the broker's access list and `timeout_s`"


class MqttMeter(ReadOnly):
    def __init__(self, config: DeviceConfig, broker: Broker) -> None:
        self._config = config
        self._broker = broker
        self._fields = json_fields(config)
        self._timeout_s = config.timeout_s or _TIMEOUT_S
        self._freshness = Freshness(self._timeout_s)
        self._values: Values = {}
        self._arrived_s = -math.inf
        self._why_none = _NOTHING
        broker.add_listener(config.topic or "", self._receive)

    def read(self) -> Values:
        broker = self._broker
        broker.use(self._config.name)
        with broker.changed:
            # Meters share this one wait, so that dead ones do not hold up the rest in turn.
            first_wait_s = broker.started_s + self._timeout_s - time.monotonic()
            broker.changed.wait_for(lambda: self._is_fresh() or broker.problem, first_wait_s)
            if self._is_fresh():
                return dict(self._values)
            raise DeviceError(
                broker.problem
                or f"no reading on {self._config.topic} in {self._timeout_s:g} s; {self._why_none}"
            )

    def close(self) -> None:
        self._broker.leave(self._config.name)

    def _is_fresh(self) -> bool:
        return time.monotonic() - self._arrived_s < self._timeout_s

    def _receive(self, message: MQTTMessage) -> None:
        try:
            values = self._decode(message)
        except FrameError as error:
            self._why_none = f"ignored {error}: check the meter, and `fields`"
        else:
            self._values, self._arrived_s, self._why_none = values, time.monotonic(), _NOTHING

    def _decode(self, message: MQTTMessage) -> Values:
        if message.retain or message.dup:
            raise FrameError("a retained or resent message, whose age is unknown")
        values, stamp_s = json_reading.decode(bytes(message.payload), self._fields)
        values = plausible(values)
        if not values:
            raise FrameError("a message with no usable value")
        if stamp_s is None:
            if "time" in self._config.fields:
                raise FrameError("a message without an ISO or Unix time")
        elif not self._freshness.accepts(stamp_s, values, arrived_s=time.monotonic(), wall_s=time.time()):
            raise FrameError("a message whose time is old, repeated or far off")
        return values
