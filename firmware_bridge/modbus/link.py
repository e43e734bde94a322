"""Requests to one unit. pymodbus codes them; rtu.py and tcp.py carry them."""

import logging
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from firmware_bridge.device import DeviceError
from firmware_bridge.modbus.profile import Table
from firmware_bridge.timer import REAL_TIME, Timer

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

PAUSE_S = 0.5  # after a time-out, so that a late reply passes and other units listen again
CODEC = DecodePDU(is_server=False)
_READS: dict[Table, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_EXCEPTIONS = {
    1: "it does not support that function. Check the profile",
    2: "it has no such address, or does not allow that write. Check the profile, and that writing is allowed",
    3: "it does not accept that value or count. Check the profile",
    4: "it has an internal failure. Check its display",
    5: "it is still working on the request",
    6: "it is busy",
    7: "it cannot do that now",
    8: "its memory is faulty",
    10: "the gateway knows no such unit. Check the unit id",
    11: "the unit behind the gateway is silent. Check the unit id and its cable",
}


class NoReply(DeviceError):
    """The link is open, but no valid reply came."""


class NotReadBack(DeviceError):
    """The unit acknowledged a write, but shows something else."""


class Refused(DeviceError):
    """The unit answered with an exception."""

    def __init__(self, unit: int, what: str, code: int) -> None:
        reason = _EXCEPTIONS.get(code, "its manual has the meaning")
        super().__init__(f"unit {unit} refused {what} with exception {code}: {reason}")
        self.lacks_register = code in (1, 2, 3)
        self.lacks_unit = code in (10, 11)


class Link(Protocol):
    """Carries requests to the units of one bus."""

    def exchange(self, request: ModbusPDU, reply_size: int, timeout_s: float, gap_s: float) -> bytes:
        """The reply's PDU: an exception, or `reply_size` bytes for which `answers` holds."""

    def close(self) -> None: ...


def answers(request: ModbusPDU, reply_size: int, pdu: bytes) -> bool:
    """A read's reply does not repeat the address, so its function and length are all there is to check."""
    function = request.function_code
    if len(pdu) == 2 and pdu[0] == function | 0x80:
        return True
    if len(pdu) != reply_size or pdu[0] != function:
        return False
    return pdu[1] == reply_size - 2 if function <= 4 else pdu[1:3] == request.address.to_bytes(2)


@dataclass(frozen=True)
class Unit:
    """One Modbus unit id on a link."""

    link: Link
    id: int
    timeout_s: float
    gap_s: float = 0.0
    timer: Timer = REAL_TIME
    _reads: dict[tuple[Table, int, int], ModbusPDU] = field(default_factory=dict, compare=False, repr=False)

    def read(self, table: Table, address: int, count: int) -> list[int]:
        if (request := self._reads.get((table, address, count))) is None:
            request = self._reads[table, address, count] = _READS[table](
                dev_id=self.id, address=address, count=count
            )
        if table in ("coil", "discrete"):
            reply = CODEC.decode(self._ask(request, 2 + (count + 7) // 8, "a read"))
            return [int(bit) for bit in reply.bits[:count]]
        return list(struct.unpack_from(f">{count}H", self._ask(request, 2 + 2 * count, "a read"), 2))

    def write(self, address: int, words: Sequence[int], function: int = 16) -> None:
        request: ModbusPDU
        if function == 5:
            request = bit_message.WriteSingleCoilRequest(self.id, address=address, bits=[bool(words[0])])
        elif function == 6:
            request = register_message.WriteSingleRegisterRequest(self.id, address=address, registers=words)
        else:
            request = register_message.WriteMultipleRegistersRequest(
                self.id, address=address, registers=words
            )
        self._ask(request, 5, "a write")

    def _ask(self, request: ModbusPDU, reply_size: int, what: str) -> bytes:
        pdu = self.link.exchange(request, reply_size, self.timeout_s, self.gap_s)
        if pdu[0] & 0x80:
            raise Refused(self.id, f"{what} at {request.address}", pdu[1])
        return pdu


def confirm(
    unit: Unit, address: int, wanted: Sequence[int], read: Callable[[], list[int]], settle_s: float
) -> None:
    """An acknowledgement proves nothing: it may be an echo, and some devices ignore what they accept."""
    for wait_s in (0, settle_s / 4, settle_s * 3 / 4):
        if wait_s:
            unit.timer.sleep(wait_s)
        if (found := read()) == list(wanted):
            return
    raise NotReadBack(
        f"unit {unit.id} took a write of {list(wanted)} at {address}, but reads back {found}. "
        "Check that remote control is allowed, and that nothing else writes to it"
    )
