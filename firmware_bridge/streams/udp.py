"""One device of a hardware-in-the-loop rig, asked over UDP."""

import math
import secrets
import socket
from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

from firmware_bridge.codecs import rig
from firmware_bridge.codecs.framing import FrameError
from firmware_bridge.codecs.json_reading import MAX_MESSAGE_BYTES
from firmware_bridge.device import DeviceConfig, DeviceError, Lever, LeverName, Original, Values
from firmware_bridge.ranges import plausible
from firmware_bridge.streams.models import RIG_LEASE_S, RIG_LEVERS
from firmware_bridge.streams.read_only import no_such_lever
from firmware_bridge.transport import Transport

_TIMEOUT_S = 1.0
_ATTEMPTS = 3  # within the time-out, since datagrams get lost


class DatagramSocket(Protocol):
    """The part of a connected UDP socket that the driver uses."""

    def send(self, datagram: bytes, /) -> int: ...

    def settimeout(self, seconds: float, /) -> None: ...

    def recv(self, most_bytes: int, /) -> bytes:
        """Raises TimeoutError."""

    def close(self) -> None: ...


def connect(config: DeviceConfig) -> DatagramSocket:
    """A real socket to the device's host and port. Raises OSError."""
    found = socket.getaddrinfo(config.host, config.udp_port, type=socket.SOCK_DGRAM)
    # UDP cannot tell which of a name's addresses listens, and most rigs have only IPv4.
    family, kind, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    link = socket.socket(family, kind)
    try:
        link.connect(address)  # so the kernel drops datagrams from anyone else
    except OSError:
        link.close()
        raise
    return link


class Rig:
    """The driver. Each command holds for a lease, and the rig says which levers it has."""

    def __init__(self, config: DeviceConfig, transport: Transport) -> None:
        self._config, self._transport, self._timer = config, transport, transport.timer
        self._name = f"the rig at {config.host}:{config.udp_port}"
        self._timeout_s = config.timeout_s or _TIMEOUT_S
        self._socket: DatagramSocket | None = None
        self._session = secrets.token_hex(8)
        self._seq = 0
        self._levers: dict[LeverName, Lever] = {}

    @property
    def levers(self) -> Mapping[LeverName, Lever]:
        return self._levers

    def read(self) -> Values:
        reply = self._ask("read")
        standing: Values = {lever: value for lever, value in reply.levers.items() if value is not None}
        return plausible(reply.values | standing)

    def original(self, lever: LeverName) -> Original:
        return []

    def write(self, lever: LeverName, value: float, original: Original) -> float:
        if not math.isfinite(value):
            raise DeviceError(f"`{lever}` cannot be set to {value}")
        if lever not in self._levers and lever not in self._ask("read").levers:
            raise no_such_lever(lever)
        standing = self._ask("write", lever, value).levers.get(lever)
        # The tolerance lets a rig keep its commands as 32-bit floats, or in whole watts.
        if standing is None or not math.isclose(standing, value, rel_tol=1e-6, abs_tol=1e-3):
            raise DeviceError(
                f"{self._name} did not take `{lever}` = {value:g}: check that it accepts commands"
            )
        return standing

    def release(self, lever: LeverName, original: Original) -> None:
        if self._ask("release", lever).levers.get(lever) is not None:
            raise DeviceError(
                f"{self._name} did not give up `{lever}`, which ends with its lease: check the rig"
            )

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def _ask(self, op: str, lever: LeverName | None = None, value: float | None = None) -> rig.Reply:
        lease_s = RIG_LEASE_S if op == "write" else None
        try:
            reply = self._exchange(
                rig.Request(self._config.name, self._session, 0, op, lever, value, lease_s)
            )
        except OSError as error:
            self.close()
            reason = error.strerror or error
            raise DeviceError(
                f"cannot reach {self._name} ({reason}): check that it runs, `host` and `udp_port`"
            ) from error
        if reply.error:
            raise DeviceError(f"{self._name} refused to {op}: {reply.error}")
        self._levers = {name: RIG_LEVERS[name] for name in reply.levers}
        return reply

    def _exchange(self, request: rig.Request) -> rig.Reply:
        link = self._socket = self._socket or self._transport.datagram_socket(self._config)
        first_seq, seen = self._seq + 1, "no reply"
        for _ in range(_ATTEMPTS):
            self._seq += 1
            link.send(rig.encode(replace(request, seq=self._seq)))
            deadline = self._timer.monotonic_s() + self._timeout_s / _ATTEMPTS
            while (left_s := deadline - self._timer.monotonic_s()) > 0:
                link.settimeout(left_s)
                try:
                    reply = rig.decode_reply(link.recv(MAX_MESSAGE_BYTES + 1))
                except TimeoutError:
                    break
                except FrameError as error:
                    seen = str(error)
                    continue
                is_ours = (reply.device, reply.session) == (request.device, request.session)
                if is_ours and first_seq <= reply.seq <= self._seq:
                    return reply
                seen = "only replies to other requests"
        self.close()  # the name may resolve to another address by now
        raise DeviceError(
            f"{self._name} gave {seen} in {self._timeout_s:g} s: check that it runs this protocol"
        )
