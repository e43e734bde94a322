"""Just enough of an MQTT 3.1.1 broker's side for one client to subscribe to whole topics."""

import socket

_CONNECT, _PUBLISH, _PUBACK, _SUBSCRIBE, _PINGREQ = 1, 3, 4, 8, 12
_CONNACK, _SUBACK, _PINGRESP = 0x20, 0x90, 0xD0
_MAX_PENDING_BYTES = 1 << 18


class Session:
    def __init__(self, link: socket.socket) -> None:
        link.setblocking(False)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.link = link
        self.is_open = True
        self.topics: dict[str, int] = {}  # with their quality of service
        self.unacknowledged = 0
        self._packet_id = 0
        self._pending = b""

    def receive(self) -> list[str]:
        """Answers what the client has sent. Returns the topics that it has just subscribed to."""
        try:
            data = self.link.recv(4096)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        self._pending += data
        self.is_open &= bool(data) and len(self._pending) <= _MAX_PENDING_BYTES
        topics = []
        while self.is_open and (packet := self._next_packet()):
            kind, body = packet
            if kind == _CONNECT:
                self._send(_CONNACK, bytes(2))
            elif kind == _SUBSCRIBE:
                topics += self._subscribe(body)
            elif kind == _PUBACK:
                self.unacknowledged -= 1
            elif kind == _PINGREQ:
                self._send(_PINGRESP, b"")
            else:
                self.is_open = False
        return topics

    def publish(self, topic: str, payload: bytes, *, retain: bool = False, dup: bool = False) -> None:
        if topic not in self.topics:
            return
        name, quality = topic.encode(), self.topics[topic]
        head = len(name).to_bytes(2) + name
        if quality:
            self._packet_id = self._packet_id % 0xFFFF + 1
            self.unacknowledged += 1
            head += self._packet_id.to_bytes(2)
        self._send(_PUBLISH << 4 | (dup and quality) << 3 | quality << 1 | retain, head + payload)

    def _next_packet(self) -> tuple[int, bytes] | None:
        length = 0
        for index, byte in enumerate(self._pending[1:5]):
            length |= (byte & 0x7F) << 7 * index
            start = index + 2
            if byte < 0x80:
                if len(self._pending) < start + length:
                    return None
                packet = self._pending[0] >> 4, self._pending[start : start + length]
                self._pending = self._pending[start + length :]
                return packet
        return None

    def _subscribe(self, body: bytes) -> list[str]:
        packet_id, rest = body[:2], body[2:]
        granted = []
        while len(rest) > (end := 2 + int.from_bytes(rest[:2])):
            granted.append((rest[2:end].decode(errors="replace"), min(rest[end], 1)))
            rest = rest[end + 1 :]
        self.topics.update(granted)
        self._send(_SUBACK, packet_id + bytes(quality for _, quality in granted))
        return [topic for topic, _ in granted]

    def _send(self, first_byte: int, body: bytes) -> None:
        head, length = [first_byte], len(body)
        while length >= 0x80:
            head.append(length & 0x7F | 0x80)
            length >>= 7
        try:
            self.link.sendall(bytes([*head, length]) + body)
        except OSError:  # also when its buffer is full: a client that does not read is dropped
            self.is_open = False
