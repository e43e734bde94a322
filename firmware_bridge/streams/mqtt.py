"""A meter that publishes JSON over MQTT. Nothing is ever published to it."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from firmware_bridge.codecs import json_reading
from firmware_bridge.codecs.framing import FrameError
from firmware_bridge.device import DeviceConfig, DeviceError, Values
from firmware_bridge.ranges import plausible
from firmware_bridge.streams.freshness import Freshness
from firmware_bridge.streams.models import json_fields
from firmware_bridge.streams.read_only import ReadOnly
from firmware_bridge.timer import Timer

_TIMEOUT_S = 30.0
_NOTHING = "nothing arrived: check the meter, `topic`, the broker's access list and `timeout_s`"


class Message(NamedTuple):
    """What a meter published."""

    payload: bytes
    is_replay: bool  # the broker marked it as retained or as sent again


Listener = Callable[[Message], None]


class Subscriber(Protocol):
    """One connection to a broker, shared by the meters on it."""

    problem: str | None  # why there is no connection

    def add_listener(self, topic: str, listener: Listener) -> None:
        """Before the first `use`."""

    def use(self, user: str) -> None:
        """Connects, and keeps trying until the last user leaves."""

    def wait_for(self, ready: Callable[[], bool], timeout_s: float) -> None:
        """Until `ready` or a problem. The time-out counts from the first `use`, so meters share one wait."""

    def leave(self, user: str) -> None: ...


class MqttMeter(ReadOnly):
    """The driver. It gives the last message's values until `timeout_s` has passed."""

    def __init__(self, config: DeviceConfig, broker: Subscriber, timer: Timer) -> None:
        self._config, self._timer = config, timer
        self._bug: Exception | None = None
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
        broker.wait_for(self._is_fresh, self._timeout_s)
        if bug := self._bug:
            self._bug = None
            raise bug
        if self._is_fresh():
            return dict(self._values)
        raise DeviceError(
            broker.problem or f"no reading on {self._config.topic} in {self._timeout_s:g} s; {self._why_none}"
        )

    def close(self) -> None:
        self._broker.leave(self._config.name)

    def _is_fresh(self) -> bool:
        return self._timer.monotonic_s() - self._arrived_s < self._timeout_s

    def _receive(self, message: Message) -> None:
        try:
            values = self._decode(message)
        except FrameError as error:
            self._why_none = f"ignored {error}: check the meter, and `fields`"
        except Exception as error:  # raised by the next read, or it would pass for the broker's fault
            self._bug = error
        else:
            self._values, self._arrived_s, self._why_none = values, self._timer.monotonic_s(), _NOTHING

    def _decode(self, message: Message) -> Values:
        if message.is_replay:
            raise FrameError("a retained or resent message, whose age is unknown")
        values, stamp_s = json_reading.decode(message.payload, self._fields)
        values = plausible(values)
        if not values:
            raise FrameError("a message with no usable value")
        if stamp_s is None:
            if "time" in self._config.fields:
                raise FrameError("a message without an ISO or Unix time")
        elif not self._freshness.accepts(
            stamp_s, values, arrived_s=self._timer.monotonic_s(), wall_s=self._timer.utc_s()
        ):
            raise FrameError("a message whose time is old, repeated or far off")
        return values
