"""The node's register map, and the leases on its commands. docs/methods/node.md lists the map."""

import struct

LEASE_S = 15.0
_FLAGS_AT, _SIZE = 1, 26
_FLAGS = (
    "bus_live",
    "leased",
    "running",
    "auto",
    "own_start",
    "closed",
    "tripped",
    "grid_present",
    "grid_ready",
    "input_missing",
    "signals_clash",
    "power_reversed",
)
# Address, struct format, and counts per unit.
_READINGS = {
    "frequency_hz": (2, ">H", 1000),
    "voltage_v": (3, ">H", 10),
    "power_kw": (4, ">i", 1000),
    "reactive_kvar": (6, ">i", 1000),
    "soc_pct": (8, ">H", 100),
    "charge_limit_kw": (9, ">i", 1000),
    "discharge_limit_kw": (11, ">i", 1000),
    "grid_frequency_hz": (13, ">H", 1000),
    "grid_voltage_v": (14, ">H", 10),
    "phase_deg": (15, ">h", 10),
    "uptime_h": (16, ">H", 1),
}
_COMMANDS = {
    "on": (19, ">H", 1),
    "setpoint_kw": (20, ">i", 1000),
    "frequency_offset_hz": (22, ">h", 1000),
    "voltage_offset_v": (23, ">h", 10),
    "setpoint_kvar": (24, ">i", 1000),
}
# The sentinel for "no value", then the lowest and highest number.
_RANGES = {
    ">H": (0xFFFF, 0, 0xFFFE),
    ">h": (-0x8000, -0x7FFF, 0x7FFF),
    ">i": (-0x80000000, -0x7FFFFFFF, 0x7FFFFFFF),
}


class Registers:
    """The register values. `commands` has those under lease; writing "no value" ends a lease at once."""

    def __init__(self, identity: int, accepted: tuple[str, ...]) -> None:
        self.shown: dict[str, float] = {}
        self.commands: dict[str, float] = {}
        self._identity, self._accepted = identity, accepted
        self._left_s: dict[str, float] = {}

    def pass_time(self, step_s: float) -> None:
        """Count the leases down by `step_s`, and drop the commands that expire."""
        for name in list(self.commands):
            self._left_s[name] -= step_s
            if self._left_s[name] <= 0:
                del self.commands[name]

    def read(self, address: int, count: int) -> bytes:
        """Return `count` registers from `address`. Raises IndexError outside the map."""
        if address + count > _SIZE:
            raise IndexError
        image = bytearray(2 * _SIZE)
        self.shown["leased"] = bool(self.commands)
        flags = sum(1 << bit for bit, name in enumerate(_FLAGS) if self.shown.get(name))
        struct.pack_into(">H", image, 0, self._identity)
        struct.pack_into(">H", image, 2 * _FLAGS_AT, flags)
        for fields, values in ((_READINGS, self.shown), (_COMMANDS, self.commands)):
            for name, (at, kind, counts) in fields.items():
                none, low, high = _RANGES[kind]
                raw = min(max(round(values[name] * counts), low), high) if name in values else none
                struct.pack_into(kind, image, 2 * at, raw)
        return bytes(image[2 * address : 2 * (address + count)])

    def write(self, address: int, data: bytes) -> None:
        """Write all commands or none. Raises IndexError unless they are whole, ValueError for a bad value."""
        taken = []
        for name in sorted(self._accepted, key=lambda name: _COMMANDS[name][0]):
            at, kind, counts = _COMMANDS[name]
            size = struct.calcsize(kind)
            if at == address and len(data) >= size:
                raw = struct.unpack(kind, data[:size])[0]
                if name == "on" and 1 < raw < 0xFFFF:
                    raise ValueError
                taken.append((name, None if raw == _RANGES[kind][0] else raw / counts))
                address, data = address + size // 2, data[size:]
        if data:
            raise IndexError
        for name, value in taken:
            if value is None:
                self.commands.pop(name, None)
            else:
                self.commands[name], self._left_s[name] = value, LEASE_S
