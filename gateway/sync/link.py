"""One MQTT 5 connection, driven by one thread. Nothing queued on it outlives it."""

import socket
import ssl
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from gateway.common.errors import InputError
from gateway.secondary.alarms.table import alarm_text
from gateway.site.sync import Broker
from gateway.sync.credentials import read_password, tls_context
from gateway.sync.envelope import MOST_PAYLOAD_BYTES
from gateway.sync.waiting import Wakeup

_CONNECTS_IN_S = 45
_BUSY = (0x88, 0x89, 0x97, 0x9F)  # refusals that are temporary
_LOGIN = (0x86, 0x87)
_NOT_AUTHORISED = 0x87
_HEADER_BYTES = 52  # of IPv4 and TCP with timestamps
_HANDSHAKE_BYTES, _ATTEMPT_BYTES, _PACKET_BYTES = 4000, 300, 150  # where the kernel gives no count
_TCP_INFO = struct.Struct("=128xQII56xQ")  # Linux: bytes received, segments out and in, bytes sent


class LinkError(Exception):
    """The link is down. With `alarm_key`, an alarm's key, it stays down until someone acts."""

    def __init__(self, text: str, alarm_key: str | None = None) -> None:
        super().__init__(text)
        self.alarm_key = alarm_key


def _refused(text: str) -> LinkError:
    return LinkError(text, "sync-refused")


class Link:
    """One connection to the broker. After a method raises LinkError, the link cannot be used again."""

    def __init__(self, folder: Path, broker: Broker, username: str, client_id: str, wakeup: Wakeup) -> None:
        self._folder, self._broker, self._wakeup = folder, broker, wakeup
        self._username = broker.username or username
        self._name = f"The broker {broker.host}:{broker.tcp_port}"
        self.messages: list[tuple[str, bytes]] = []  # topic and payload; the caller empties it
        self.unconfirmed: set[int] = set()  # what `publish` returned, until the broker has it
        self.forbidden: bool | None = None  # whether the broker's ACL refused the last message
        self._failure: LinkError | None = None
        self._subscribed = False
        self._estimated_bytes = self._counted_bytes = 0
        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=MQTTProtocolVersion.MQTTv5,
            reconnect_on_failure=False,
        )
        client.connect_timeout = _CONNECTS_IN_S
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_publish = self._on_message, self._on_publish
        client.on_socket_close = lambda _client, _user, link: self._count(link)

    def open(self, topic: str, keepalive_s: int, stopped: Callable[[], bool]) -> None:
        """Connect, log in and subscribe to `topic`. It blocks until that is done, or raises LinkError."""
        client, self._topic = self._client, topic
        try:
            password: Any = read_password(self._folder, self._broker)  # paho takes bytes too
            context = tls_context(self._folder, self._broker)
        except InputError as error:
            raise LinkError(alarm_text("sync-files", why=error), "sync-files") from None
        client.username_pw_set(self._username, password)
        if context:
            client.tls_set_context(context)
        limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        limits.MaximumPacketSize = 2 * MOST_PAYLOAD_BYTES
        self._estimated_bytes = _ATTEMPT_BYTES
        with self._failures_explained():
            try:
                client.connect(self._broker.host, self._broker.tcp_port, keepalive_s, properties=limits)
            except ssl.SSLError:
                self._estimated_bytes += _HANDSHAKE_BYTES
                raise
            self._estimated_bytes += _HANDSHAKE_BYTES if context else 0
            self._socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        deadline = time.monotonic() + _CONNECTS_IN_S
        while not self._subscribed:
            if stopped() or time.monotonic() > deadline:
                raise LinkError(f"{self._name} does not answer.")
            self.poll(1)

    def publish(self, topic: str, payload: bytes, *, confirmed: bool = True, retain: bool = False) -> int:
        """Publish a message and return its id.

        A `confirmed` one has QoS 1, and is tracked in `unconfirmed`.
        """
        self._estimated_bytes += len(topic) + len(payload) + _PACKET_BYTES
        with self._failures_explained():
            number = self._client.publish(topic, payload, int(confirmed), retain).mid
        if confirmed:
            self.unconfirmed.add(number)
        return number

    def poll(self, timeout_s: float) -> bool:
        """Wait for the network or a wake-up, then read and write. Return whether anything was read."""
        client = self._client
        with self._failures_explained():
            link = self._socket()
            readable = isinstance(link, ssl.SSLSocket) and link.pending() > 0
            readable = readable or self._wakeup.wait(timeout_s, link, writing=client.want_write())
            if readable:
                client.loop_read()
            if client.want_write():
                client.loop_write()
            client.loop_misc()
            self._socket()
        return readable

    def wire_bytes(self) -> int:
        """Return the bytes sent and received so far, with TLS, keep-alives, retransmissions and headers."""
        self._count(self._client.socket())
        return self._counted_bytes or self._estimated_bytes

    def close(self) -> None:
        """Disconnect and close the socket."""
        if link := self._client.socket():
            with suppress(LinkError), self._failures_explained():
                self._client.disconnect()
            link.close()

    def _count(self, link: Any) -> None:
        with suppress(OSError, AttributeError, struct.error):
            info = link.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
            received, segments_out, segments_in, sent = _TCP_INFO.unpack(info)
            if sent:
                self._counted_bytes = received + sent + _HEADER_BYTES * (segments_out + segments_in)

    def _socket(self) -> socket.socket:
        link = self._client.socket()
        if self._failure or not isinstance(link, socket.socket):
            hint = "" if self._subscribed else " Check `port` and `tls` in [sync] if this goes on."
            raise self._failure or LinkError(f"{self._name} closed the connection.{hint}")
        return link

    @contextmanager
    def _failures_explained(self) -> Iterator[None]:
        try:
            yield
        except LinkError:
            raise
        except ssl.SSLCertVerificationError as error:
            why = error.verify_message.rstrip(".")
            raise _refused(
                alarm_text("sync-refused", case="certificate", broker=self._name, why=why)
            ) from None
        except OSError as error:
            raise LinkError(f"{self._name} cannot be reached ({error.strerror or 'no answer'}).") from None
        except Exception as error:  # paho lets a malformed packet or host name raise anything
            raise LinkError(
                f"{self._name} cannot be used ({type(error).__name__}). Check `host`, `port` and `tls`."
            ) from None

    def _on_connect(
        self, client: Client, _user: object, _flags: object, reason: ReasonCode, _: object
    ) -> None:
        if not reason.is_failure:
            # A message that is published as retained keeps its flag, so that it too can be ignored.
            client.subscribe(self._topic, options=SubscribeOptions(qos=1, retainAsPublished=True))
        elif reason.value in _LOGIN:
            text = alarm_text("sync-refused", case="password", broker=self._name, user=self._username)
            self._failure = _refused(text)
        else:
            text = alarm_text("sync-refused", case="connection", broker=self._name, why=reason)
            self._failure = LinkError(text) if reason.value in _BUSY else _refused(text)

    def _on_subscribe(
        self, _client: Client, _user: object, _number: int, reasons: list[ReasonCode], _: object
    ) -> None:
        self._subscribed = True
        if any(reason.is_failure for reason in reasons):
            text = alarm_text("sync-refused", case="subscribe", broker=self._name, user=self._username)
            self._failure = _refused(text)

    def _on_publish(self, _client: Client, _user: object, number: int, reason: ReasonCode, _: object) -> None:
        if number in self.unconfirmed:
            self.unconfirmed.discard(number)
            self.forbidden = reason.value == _NOT_AUTHORISED

    def _on_message(self, _client: Client, _user: object, message: MQTTMessage) -> None:
        self._estimated_bytes += len(message.topic) + len(message.payload) + _PACKET_BYTES
        if not message.retain:
            self.messages.append((message.topic, bytes(message.payload)))
