"""Emulated meters that publish JSON, together with the broker that they would need."""

import json
import math
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from firmware_bridge.device import DeviceConfig
from firmware_bridge.streams.models import json_fields
from plant_emulator.wire.loopback import LOOPBACK, LoopbackServer
from plant_emulator.wire.mqtt_session import Session
from plant_emulator.wire.twin import Twin

_PERIOD_S = 1.0
_DELIVERY_WAIT_S = 0.5
_INDEXES = {str(index) for index in range(100)}


class MqttServer(LoopbackServer):
    """A broker on a loopback port, on which the meters publish once a second."""

    def __init__(self, twins: Sequence[Twin], port: int) -> None:
        self._sessions: list[Session] = []
        self._meters = MqttMeters(twins)
        self._published_s = -math.inf
        super().__init__(twins, socket.SOCK_STREAM, port)

    def reach(self, twin: Twin) -> DeviceConfig:
        return replace(
            twin.config, host=LOOPBACK, tcp_port=self._port, tls=False, username=None, password_file=None
        )

    def refresh(self) -> None:
        """Returns once subscribers have the new values, unless they have fallen behind."""
        with self._lock:
            self._follow_faults()
            prompt = [session for session in self._sessions if session.unacknowledged <= 2 * len(self._twins)]
            self._publish()
            self._lock.wait_for(
                lambda: not any(session.is_open and session.unacknowledged for session in prompt),
                _DELIVERY_WAIT_S,
            )

    def _sockets(self) -> list[socket.socket]:
        return super()._sockets() + [session.link for session in self._sessions]

    def _unplug(self) -> None:
        super()._unplug()
        self._sessions = []

    def _take_turn(self, readable: list[socket.socket]) -> None:
        subscribed = [session.receive() for session in self._sessions if session.link in readable]
        if self._socket and self._socket in readable:
            with suppress(OSError):
                self._sessions.append(Session(self._socket.accept()[0]))
        if any(subscribed) or time.monotonic() - self._published_s >= _PERIOD_S:
            self._publish()
        for session in [session for session in self._sessions if not session.is_open]:
            session.link.close()
            self._sessions.remove(session)

    def _publish(self) -> None:
        self._published_s = time.monotonic()
        for topic, payload, retain, dup in self._meters.publications(time.time()):
            for session in self._sessions:
                session.publish(topic, payload, retain=retain, dup=dup)


class Publication(NamedTuple):
    """One message, with the broker's marks."""

    topic: str
    payload: bytes
    retain: bool = False
    dup: bool = False


class MqttMeters:
    """What the meters on one broker publish."""

    def __init__(self, twins: Sequence[Twin]) -> None:
        self._twins = twins
        self._last_payloads: dict[str, bytes] = {}

    def publications(self, utc_s: float) -> Iterator[Publication]:
        by_topic: dict[str, list[Twin]] = {}  # one message may carry several meters' channels
        for twin in self._twins:
            if twin.values and twin.fault not in ("silent", "unplugged"):
                by_topic.setdefault(twin.config.topic or "", []).append(twin)
        for topic, twins in by_topic.items():
            faults, payload = {twin.fault for twin in twins}, _payload(twins, utc_s)
            if "retained" in faults:
                payload = self._last_payloads.setdefault(topic, payload)
                yield Publication(topic, payload, retain=True)
                # Without a timestamp, only the broker's mark tells a replay from a steady reading.
                yield Publication(topic, payload, dup=any("time" not in json_fields(t.config) for t in twins))
            elif "garbled" in faults:
                yield Publication(topic, payload[:-1])
            else:
                self._last_payloads[topic] = payload
                yield Publication(topic, payload)


def _payload(twins: list[Twin], utc_s: float) -> bytes:
    document: dict[str, Any] = {}
    for twin in twins:
        values = twin.values | {"time": utc_s}
        for name, field in json_fields(twin.config).items():
            if name in values:
                is_missing = twin.fault == "no-value" and name != "time"
                _place(document, field.path.split("."), None if is_missing else values[name] / field.scale)
    return json.dumps(_with_lists(document)).encode()


def _place(document: dict[str, Any], steps: list[str], value: float | None) -> None:
    for step in steps[:-1]:
        if not isinstance(document.get(step), dict):
            document[step] = {}
        document = document[step]
    document[steps[-1]] = value


def _with_lists(item: Any) -> Any:
    """Objects whose keys are all indexes become the lists that the paths describe."""
    if not isinstance(item, dict):
        return item
    inner = {step: _with_lists(child) for step, child in item.items()}
    if inner and inner.keys() <= _INDEXES:
        return [inner.get(str(index)) for index in range(max(map(int, inner)) + 1)]
    return inner
