"""Modbus RTU on a serial port.

pymodbus's own client is not used: it cannot find a reply behind stray bytes, and it polls with sleeps.
"""

import contextlib
import errno
import os
import select
import termios
import time
from collections.abc import Iterator

import serial
from pymodbus.framer import FramerRTU
from pymodbus.pdu import ModbusPDU

from firmware_bridge.device import DeviceError
from firmware_bridge.modbus.link import CODEC, PAUSE_S, NoReply, answers
from firmware_bridge.modbus.setup import SerialLine

_FRAMER = FramerRTU(CODEC)
_MAX_HEARD = 2048  # a babbling line must not fill the memory
_OPEN_FIXES = {
    errno.ENOENT: "does not exist. Check the adapter, and use its name in /dev/serial/by-id",
    errno.EACCES: "may not be opened. Add this user to the dialout group",
    **dict.fromkeys((errno.EAGAIN, errno.EBUSY), "is in use. Stop the other program, such as `mgw run`"),
}


class RtuLink:
    def __init__(self, line: SerialLine) -> None:
        self._line = line
        self._port: serial.Serial | None = None
        self._is_wire = True  # a pseudo-terminal needs no silence between frames
        self._heard_at = 0.0
        self._paused_until = 0.0
        self._owing: set[int] = set()  # units whose last reply may still come

    def exchange(self, request: ModbusPDU, reply_size: int, timeout_s: float, gap_s: float) -> bytes:
        was_open = self._port is not None
        try:
            port = self._quiet_port(gap_s)
            frame = _FRAMER.buildFrame(request)
            port.write(frame)
            return self._reply(port, request, frame, reply_size, timeout_s)
        except (OSError, termios.error) as error:
            self.close()
            if was_open and request.function_code <= 4:  # the adapter may be back; a read can be repeated
                return self.exchange(request, reply_size, timeout_s, gap_s)
            raise DeviceError(f"{self._line.port} has gone ({error}). Check the adapter") from None
        finally:
            self._heard_at = time.monotonic()

    def close(self) -> None:
        port, self._port = self._port, None
        if port:
            with contextlib.suppress(OSError):
                port.close()

    def _wire_s(self, characters: float) -> float:
        return characters * 11 / self._line.baud if self._is_wire else 0.0

    def _quiet_port(self, gap_s: float) -> serial.Serial:
        silence_s = max(gap_s, self._wire_s(3.5), 0.00175) if self._is_wire else 0.0
        if (wait_s := max(self._paused_until, self._heard_at + silence_s) - time.monotonic()) > 0:
            time.sleep(wait_s)
        if self._port:
            try:
                self._port.reset_input_buffer()
                return self._port
            except (OSError, termios.error):
                self.close()  # unplugged since the last request, and perhaps back already
        self._port = self._open()
        return self._port

    def _open(self) -> serial.Serial:
        line = self._line
        self._is_wire = not os.path.realpath(line.port).startswith("/dev/pts/")
        parity = line.parity[0].upper() if self._is_wire else "N"  # a pseudo-terminal refuses parity
        try:
            return serial.Serial(
                line.port, line.baud, 8, parity, line.stop_bits, timeout=0, write_timeout=2, exclusive=True
            )
        except (OSError, ValueError, termios.error) as error:
            other = f"cannot be opened as a serial port ({error}). Check port and baud"
            raise DeviceError(f"{line.port} {_OPEN_FIXES.get(getattr(error, 'errno', 0), other)}") from None

    def _reply(
        self, port: serial.Serial, request: ModbusPDU, sent: bytes, size: int, timeout_s: float
    ) -> bytes:
        pause_s = PAUSE_S if self._is_wire else min(PAUSE_S, timeout_s)
        deadline = time.monotonic() + timeout_s + self._wire_s(len(sent) + size + 3)
        # The reply to a single write equals its request, so only the option can tell it from an echo.
        may_echo = self._line.echo or request.function_code not in (5, 6)
        heard, echoed, found = b"", False, list[bytes]()
        while (left_s := deadline - time.monotonic()) > 0 and select.select([port], [], [], left_s)[0]:
            heard = (heard + port.read(512))[-_MAX_HEARD:]
            if may_echo and not echoed and sent in heard:
                heard, echoed = heard.partition(sent)[2], True
            if self._line.echo and not echoed:
                continue
            found = list(_replies(heard, request, size))
            if found and request.dev_id in self._owing:
                # This may answer the request that timed out. If so, the true reply follows.
                self._owing.remove(request.dev_id)
                deadline = time.monotonic() + pause_s + self._wire_s(size + 3)
            elif found:
                break
        if found:
            return found[-1]
        self._owing.add(request.dev_id)
        self._paused_until = time.monotonic() + pause_s
        raise NoReply(f"unit {request.dev_id} on {self._line.port} {self._diagnosis(heard, echoed)}")

    def _diagnosis(self, heard: bytes, echoed: bool) -> str:
        line = self._line
        settings = f"baud = {line.baud}, parity = {line.parity}"
        if line.echo and not echoed:
            return "is not heard, and the request did not come back. Remove echo if the adapter has none"
        if heard:
            fix = f"Check {settings}, the wiring, and that no two units share an id"
            return f"sent no valid reply ({heard[:12].hex(' ')}). {fix}"
        hint = ". The request itself came back: set echo = true" if echoed and not line.echo else ""
        return f"does not answer. Check its power, unit id, {settings}, and the A and B wires{hint}"


def _replies(heard: bytes, request: ModbusPDU, size: int) -> Iterator[bytes]:
    """Found by unit, function, length and CRC, wherever they start."""
    start = heard.find(request.dev_id)
    while 0 <= start <= len(heard) - 5:
        end = start + 1 + (2 if heard[start + 1] & 0x80 else size)
        pdu, crc = heard[start + 1 : end], heard[end : end + 2]
        whole = len(crc) == 2 and answers(request, size, pdu)
        if whole and FramerRTU.check_CRC(heard[start:end], int.from_bytes(crc)):
            yield pdu
            start = end + 1
        start = heard.find(request.dev_id, start + 1)
