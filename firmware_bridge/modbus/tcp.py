"""Modbus TCP."""

import ipaddress
import select
import socket
import struct
import time

from pymodbus.framer import FramerSocket
from pymodbus.pdu import ModbusPDU

from firmware_bridge.device import DeviceError
from firmware_bridge.modbus.link import CODEC, PAUSE_S, NoReply, answers
from firmware_bridge.modbus.setup import TcpLine

_FRAMER = FramerSocket(CODEC)


class TcpLink:
    def __init__(self, line: TcpLine) -> None:
        self._line = line
        self._where = f"{line.host}:{line.port}"
        self._socket: socket.socket | None = None
        self._heard = b""
        self._transaction = 0
        self._may_be_wire = True  # a converter may put the request on a serial bus
        self._heard_at = 0.0
        self._paused_until = 0.0

    def exchange(self, request: ModbusPDU, reply_size: int, timeout_s: float, gap_s: float) -> bytes:
        wait_s = max(self._paused_until, self._heard_at + gap_s) - time.monotonic()
        if self._may_be_wire and wait_s > 0:
            time.sleep(wait_s)
        request.transaction_id = self._transaction = _FRAMER.next_transaction_id(self._transaction)
        try:
            connection = self._connection(timeout_s)
            connection.sendall(_FRAMER.buildFrame(request))
            return self._reply(connection, request, reply_size, time.monotonic() + timeout_s)
        except NoReply:
            self.close()  # so that no late reply is left in the stream
            self._paused_until = time.monotonic() + PAUSE_S
            raise
        except (OSError, UnicodeError) as error:
            self.close()
            reason = getattr(error, "strerror", None) or error
            raise DeviceError(
                f"no connection to {self._where} ({reason}). "
                "Check host, tcp_port, the network, and that Modbus TCP is switched on in the device"
            ) from None
        finally:
            self._heard_at = time.monotonic()

    def close(self) -> None:
        connection, self._socket, self._heard = self._socket, None, b""
        if connection:
            connection.close()

    def _connection(self, timeout_s: float) -> socket.socket:
        # Between requests there is nothing to read, unless the peer has hung up or is out of step.
        if self._socket and select.select([self._socket], [], [], 0)[0]:
            self.close()
        if not self._socket:
            self._socket = socket.create_connection((self._line.host, self._line.port), timeout_s)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._may_be_wire = not ipaddress.ip_address(self._socket.getpeername()[0]).is_loopback
        return self._socket

    def _reply(self, connection: socket.socket, request: ModbusPDU, size: int, deadline: float) -> bytes:
        who = f"unit {request.dev_id} at {self._where}"
        problem = "does not answer. Check its unit id and power"
        while (left_s := deadline - time.monotonic()) > 0 and select.select([connection], [], [], left_s)[0]:
            if not (data := connection.recv(4096)):
                raise ConnectionError("it hung up; it may allow only one client")
            self._heard += data
            while len(self._heard) >= 7:
                transaction, protocol, length, unit = struct.unpack_from(">HHHB", self._heard)
                if protocol or not 3 <= length <= 254:
                    seen = self._heard[:12].hex(" ")
                    raise NoReply(
                        f"{who} sent no Modbus TCP ({seen}). Check tcp_port and the converter's mode"
                    )
                if len(self._heard) < 6 + length:
                    break
                pdu, self._heard = self._heard[7 : 6 + length], self._heard[6 + length :]
                if transaction != request.transaction_id:
                    problem = (
                        f"answered transaction {request.transaction_id} with id {transaction}. "
                        "Check the converter's mode, and that it has no other client"
                    )
                elif unit != request.dev_id:
                    problem = f"was answered for by unit {unit}. Check the unit id"
                elif answers(request, size, pdu):
                    return pdu
                else:
                    raise NoReply(f"{who} sent a reply that does not fit the request ({pdu[:12].hex(' ')})")
        raise NoReply(f"{who} {problem}")
