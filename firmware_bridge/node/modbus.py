"""A Modbus RTU server that does no I/O."""

import struct

from firmware_bridge.node.registers import Registers

_BAD_FUNCTION, _BAD_ADDRESS, _BAD_VALUE = 1, 2, 3
_KEPT = 64  # bytes; the longest request that the map allows is shorter


def with_crc(data: bytes) -> bytes:
    """Return the data followed by its Modbus CRC-16."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return data + struct.pack("<H", crc)


class Server:
    """A Modbus RTU server for one unit address, with functions 3, 4, 6 and 16."""

    def __init__(self, unit: int, registers: Registers) -> None:
        self._unit, self._registers = unit, registers
        self._buffer = b""

    def hear(self, data: bytes) -> bytes:
        """Take bytes from the line, and return the reply to send, or no bytes.

        The loop is too slow to time the silence between frames. So a request is found by length and CRC, and
        only at the end of the buffer: answering an older one would garble the bus.
        """
        buffer = self._buffer = (self._buffer + data)[-_KEPT:]
        for start in range(len(buffer) - 7):
            if buffer[start] != self._unit:
                continue
            end = start + (9 + buffer[start + 6] if buffer[start + 1] in (15, 16) else 8)
            # A driver that lets go of the line may leave one stray byte.
            if 0 <= len(buffer) - end <= 1 and with_crc(buffer[start : end - 2]) == buffer[start:end]:
                self._buffer = b""
                return with_crc(buffer[start : start + 1] + self._answer(buffer[start + 1 : end - 2]))
        return b""

    def _answer(self, request: bytes) -> bytes:
        function, address, count = struct.unpack(">BHH", request[:5])
        try:
            if function in (3, 4):
                if not 1 <= count <= 125:
                    raise ValueError
                data = self._registers.read(address, count)
                return bytes((function, len(data))) + data
            if function == 6:
                self._registers.write(address, request[3:5])
            elif function != 16:
                return bytes((function | 0x80, _BAD_FUNCTION))
            elif not count or len(request) != 6 + 2 * count:
                raise ValueError
            else:
                self._registers.write(address, request[6:])
        except IndexError:
            return bytes((function | 0x80, _BAD_ADDRESS))
        except ValueError:
            return bytes((function | 0x80, _BAD_VALUE))
        return request[:5]
