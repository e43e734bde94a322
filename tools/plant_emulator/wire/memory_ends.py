"""In-memory stand-ins for a driver's link, port, socket and pin, with the twins' wire faults on them."""

import errno
import os
from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache

from pymodbus.pdu import ModbusPDU

from firmware_bridge.device import DeviceError
from firmware_bridge.modbus.link import CODEC, NoReply, answers
from firmware_bridge.modbus.setup import SerialLine, TcpLine
from firmware_bridge.streams.mqtt import Listener, Message
from firmware_bridge.timer import Timer
from plant_emulator.wire.modbus_bus import Bus
from plant_emulator.wire.mqtt import MqttMeters
from plant_emulator.wire.relay import UNREADABLE, move_contact
from plant_emulator.wire.serial_server import Responder
from plant_emulator.wire.twin import Twin
from plant_emulator.wire.udp import RigDevices

_LULL_S = 0.05


def _os_error(code: int) -> OSError:
    return OSError(code, os.strerror(code))


def _all_unplugged(twins: Sequence[Twin]) -> bool:
    """On a network, one unplugged device among several only falls silent."""
    return all(twin.fault == "unplugged" for twin in twins)


def _pdu(request: ModbusPDU) -> bytes:
    return request.function_code.to_bytes() + CODEC.encode(request)


_read_pdu = lru_cache(maxsize=1024)(_pdu)  # a driver sends the same read requests again and again


class ModbusLink:
    """Carries PDUs, without the frames of RTU or TCP."""

    def __init__(self, bus: Bus, line: SerialLine | TcpLine, timer: Timer) -> None:
        self._bus, self._timer, self._tcp = bus, timer, isinstance(line, TcpLine)
        self._where = f"{line.host}:{line.port}" if isinstance(line, TcpLine) else line.port

    def exchange(self, request: ModbusPDU, reply_size: int, timeout_s: float, gap_s: float) -> bytes:
        bus, unit = self._bus, request.dev_id
        if bus.is_unplugged:
            raise DeviceError(f"no connection to {self._where}. Check the cable")
        pdu = bus.answer(
            unit, _read_pdu(request) if request.function_code <= 4 else _pdu(request), tcp=self._tcp
        )
        garbled = (twin := bus.twin_at(unit)) and twin.fault == "garbled"
        if pdu and not garbled and answers(request, reply_size, pdu):
            return pdu
        self._timer.sleep(timeout_s)
        problem = "sent no valid reply. Check the wiring" if pdu else "does not answer. Check its power"
        raise NoReply(f"unit {unit} at {self._where} {problem}")

    def close(self) -> None:
        """Nothing is held open."""


class SerialPort:
    """With `period_s`, the device sends unasked, that often. Raises OSError while it is unplugged."""

    def __init__(
        self, twins: Sequence[Twin], respond: Responder, timer: Timer, period_s: float | None = None
    ) -> None:
        self._twins, self._respond, self._timer, self._period_s = twins, respond, timer, period_s
        self._waiting = b""
        self._check_plug()

    def _check_plug(self) -> None:
        if any(twin.fault == "unplugged" for twin in self._twins):
            raise _os_error(errno.ENOENT)

    @property
    def in_waiting(self) -> int:
        return len(self._waiting)

    def read(self, size: int) -> bytes:
        if not self._waiting:
            self._timer.sleep(self._period_s or _LULL_S)
            self._waiting = self._respond(b"")
        piece, self._waiting = self._waiting[:size], self._waiting[size:]
        return piece

    def write(self, data: bytes) -> None:
        self._waiting += self._respond(data)

    def reset_input_buffer(self) -> None:
        self._check_plug()
        self._waiting = b""

    def close(self) -> None:
        """Nothing is held open."""


class DatagramSocket:
    """A reply is there as soon as its request is sent, or never."""

    def __init__(self, twins: Sequence[Twin], devices: RigDevices, timer: Timer) -> None:
        self._twins, self._devices, self._timer, self._timeout_s = twins, devices, timer, 0.0
        self._replies: deque[bytes] = deque()

    def send(self, datagram: bytes) -> int:
        if _all_unplugged(self._twins):
            raise _os_error(errno.ECONNREFUSED)
        if reply := self._devices.answer(datagram):
            self._replies.append(reply)
        return len(datagram)

    def settimeout(self, seconds: float) -> None:
        self._timeout_s = seconds

    def recv(self, most_bytes: int) -> bytes:
        if not self._replies:
            self._timer.sleep(self._timeout_s)
            raise TimeoutError
        return self._replies.popleft()[:most_bytes]

    def close(self) -> None:
        """Nothing is held open."""


class MqttSubscriber:
    """The meters publish once in each second in which they are read."""

    def __init__(self, twins: Sequence[Twin], meters: MqttMeters, timer: Timer) -> None:
        self._twins, self._meters, self._timer = twins, meters, timer
        self._listeners: dict[str, list[Listener]] = {}
        self._published_s: float | None = None
        self.problem: str | None = None

    def add_listener(self, topic: str, listener: Listener) -> None:
        self._listeners.setdefault(topic, []).append(listener)

    def use(self, user: str) -> None:
        self.problem = "cannot reach the broker: check that it runs" if _all_unplugged(self._twins) else None

    def wait_for(self, ready: Callable[[], bool], timeout_s: float) -> None:
        if (utc_s := self._timer.utc_s()) != self._published_s:
            self._published_s = utc_s
            for topic, payload, retain, dup in self._meters.publications(utc_s):
                for listener in self._listeners.get(topic, ()):
                    listener(Message(payload, retain or dup))

    def leave(self, user: str) -> None:
        """Nothing is held open."""


class RelayLine:
    """A GPIO pin and the relay on it. With `outlasts_process` off, the kernel resets a pin that is freed."""

    outlasts_process = True

    def __init__(self, twin: Twin) -> None:
        self._twin, self._resting = twin, twin.config.active_low
        self._level = self._resting

    def level(self) -> bool:
        if self._twin.fault == "unplugged":
            raise _os_error(errno.ENOENT)
        if self._twin.fault in UNREADABLE:
            raise DeviceError("its line reads neither 0 nor 1: check `port`")
        return self._level

    def drive(self, level: bool) -> None:
        self.level()
        self._level = level
        self._twin.writes += 1
        self.settle()

    def settle(self) -> None:
        if self._twin.fault == "unplugged":
            self._level = self._resting
        if self._twin.fault not in UNREADABLE:
            move_contact(self._twin, energised=self._level != self._resting)

    def is_input(self) -> bool:
        return False

    def detach(self) -> None:
        if not self.outlasts_process:
            self._level = self._resting
            self.settle()

    let_go = detach
