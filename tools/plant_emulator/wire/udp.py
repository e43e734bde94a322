"""An emulated hardware-in-the-loop rig."""

import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from firmware_bridge.codecs import rig
from firmware_bridge.codecs.framing import FrameError
from firmware_bridge.codecs.json_reading import MAX_MESSAGE_BYTES
from firmware_bridge.device import DeviceConfig, LeverName
from gateway.site.model import RENEWABLE_KINDS
from plant_emulator.wire.loopback import LOOPBACK, LoopbackServer
from plant_emulator.wire.twin import Twin

_LEVERS_BY_KIND: dict[str, tuple[LeverName, ...]] = {
    "tie": ("setpoint_kw",),
    **dict.fromkeys(RENEWABLE_KINDS, ("limit_kw",)),
    "battery": ("setpoint_kw", "max_charge_kw"),
    "genset": ("on", "setpoint_kw"),
    "hydrogen": ("setpoint_kw",),
    "load": ("on",),
}
_MAX_SESSIONS = 1024


class RigServer(LoopbackServer):
    """Serves a rig's devices on a loopback port."""

    def __init__(self, twins: Sequence[Twin], port: int) -> None:
        self._devices = RigDevices(twins, time.monotonic)
        super().__init__(twins, socket.SOCK_DGRAM, port)

    def reach(self, twin: Twin) -> DeviceConfig:
        return replace(twin.config, host=LOOPBACK, udp_port=self._port)

    def refresh(self) -> None:
        with self._lock:
            self._follow_faults()
            self._devices.end_leases()

    def _take_turn(self, readable: list[socket.socket]) -> None:
        self._devices.end_leases()
        for link in readable:
            with suppress(OSError, FrameError):
                datagram, sender = link.recvfrom(MAX_MESSAGE_BYTES + 1)
                if reply := self._devices.answer(datagram):
                    link.sendto(reply, sender)


class RigDevices:
    """Answers datagrams for the twins at one address. Leases run on `now_s`."""

    def __init__(self, twins: Sequence[Twin], now_s: Callable[[], float]) -> None:
        self._by_name, self._now_s = {twin.config.name: twin for twin in twins}, now_s
        self._last_seq: dict[str, int] = {}  # by session, least recent first
        self._lease_ends_s: dict[tuple[str, LeverName], float] = {}

    def end_leases(self) -> None:
        for (name, lever), end_s in list(self._lease_ends_s.items()):
            if self._now_s() >= end_s:
                self._withdraw(self._by_name[name], lever)

    def _withdraw(self, twin: Twin, lever: LeverName) -> None:
        self._lease_ends_s.pop((twin.config.name, lever), None)
        twin.levers = {name: value for name, value in twin.levers.items() if name != lever}

    def _is_new(self, request: rig.Request) -> bool:
        last_seq = self._last_seq.pop(request.session, 0)
        self._last_seq[request.session] = max(last_seq, request.seq)
        if len(self._last_seq) > _MAX_SESSIONS:
            del self._last_seq[next(iter(self._last_seq))]
        return request.seq > last_seq

    def answer(self, datagram: bytes) -> bytes | None:
        """None for silence. Raises FrameError."""
        request = rig.decode_request(datagram)
        reply = rig.Reply(request.device, request.session, request.seq)
        twin = self._by_name.get(request.device)
        if not twin:
            return rig.encode(replace(reply, error=f"it has only {', '.join(self._by_name)}"))
        if twin.fault in ("silent", "unplugged") or not self._is_new(request):
            return None
        if twin.fault == "garbled":
            return rig.encode(reply)[:-5]
        levers = [lever for kind in sorted(twin.kinds) for lever in _LEVERS_BY_KIND.get(kind, ())]
        if twin.kinds - {"load", "tie"}:
            levers += ["setpoint_kvar", "voltage_setpoint_pu"]
        if {"battery", "genset"} <= twin.kinds:
            levers += ["genset_limit_kw", "genset_charge_kw"]
        if request.op != "read":
            if request.lever not in levers:
                return rig.encode(replace(reply, error=f"it has no lever {request.lever}"))
            self._obey(twin, request.lever, request)
        values = {} if twin.fault == "no-value" else twin.values
        return rig.encode(
            replace(reply, values=values, levers={name: twin.levers.get(name) for name in levers})
        )

    def _obey(self, twin: Twin, lever: LeverName, request: rig.Request) -> None:
        twin.writes += 1
        if twin.fault == "ignores-writes":
            return
        if request.op == "write" and request.value is not None and request.lease_s:
            self._lease_ends_s[request.device, lever] = self._now_s() + request.lease_s
            twin.levers = twin.levers | {lever: request.value}
        else:
            self._withdraw(twin, lever)
