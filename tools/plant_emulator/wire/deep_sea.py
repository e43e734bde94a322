"""A Deep Sea genset controller, as Victron's dbus-modbus-client and dse-modbus-simulator know GenComm."""

from firmware_bridge.device import Values
from firmware_bridge.modbus.profile import Table
from plant_emulator.wire.modbus_map import MappedDevice, Words, clipped, high_and_low, shares
from plant_emulator.wire.twin import Twin

_KEY, _FIRST_KEY = 4104, 35700
_START, _CANCEL = 35732, 35733
_UNIMPLEMENTED = 0xFFFF
_IDLE_ALARMS, _SHUTDOWN = 0x1111, 0x3111  # four alarms to a register
_MKII_7320 = 32841
_ALARMS = range(39425, 39445)
_CRANKING_RPM = 200


class DeepSeaDevice(MappedDevice):
    """A 7320 MKII. It takes a remote start only in auto mode, and forgets it when it restarts."""

    shutdown_at = _ALARMS[0]  # the register of the alarm that a fault raises

    def __init__(self, twin: Twin) -> None:
        pages = [(768, 774), (1024, 1057), (1408, 1408), (1536, 1559), (1798, 1809), (4096, 4103)]
        super().__init__(twin, [*pages, (_ALARMS[0] - 1, _ALARMS[-1])], _UNIMPLEMENTED)
        self.words |= {768: 1, 769: _MKII_7320} | dict.fromkeys(_ALARMS, _IDLE_ALARMS)
        self.take_keys({35700, 35701, _START, _CANCEL})
        self._remote_start = False

    def take_keys(self, keys: set[int]) -> None:
        """Obey these control keys and no others, and say so in 4096 to 4103."""
        self._keys = keys
        self.words |= dict.fromkeys(range(4096, _KEY), 0)
        for register, place in (divmod(key - _FIRST_KEY, 16) for key in keys):
            self.words[4096 + register] |= 0x8000 >> place

    def accepts(self, unit: int, table: Table, address: int, count: int) -> bool:
        """A key and its complement come in one request."""
        return (table, address, count) == ("holding", _KEY, 2)

    def write(self, unit: int, table: Table, address: int, words: list[int], now_s: float) -> None:
        """A key that it does not take is acknowledged all the same."""
        key, complement = words
        if key in self._keys & {_START, _CANCEL} and key + complement == 0xFFFF:
            if self.twin.values.get("auto", 1):
                self._remote_start = key == _START
            self.end_leases(now_s)

    def end_leases(self, now_s: float) -> None:
        """A person's remote start comes by the controller's wired input, which no key cancels."""
        faults = self.twin.faults
        self._remote_start &= "restart" not in faults
        asked = self._remote_start or ("remote-start" in faults and "restart" not in faults)
        self.tell("on", 1.0 if asked else None)

    def readings(self, values: Values) -> Words:
        """The starter motor turns the engine too, so a speed is no proof that it runs."""
        if not values:
            signed = dict.fromkeys((1052, 1054, 1056, 1536), 0x7FFF)
            lacking = (772, *range(1024, 1058), 1537, 1798, 1799, 1800, 1801)
            return dict.fromkeys(lacking, _UNIMPLEMENTED) | signed | {1408: 15}
        get = values.get
        running, auto, fault = get("running"), get("auto", 1), get("fault")
        cranking = auto and not running and not fault and self.twin.levers.get("on")
        words = {
            772: 1 if auto else 2 if running else 0,
            1027: clipped(values["fuel_pct"]) if "fuel_pct" in values else _UNIMPLEMENTED,
            1029: clipped(10 * get("starter_v", 0.0)),
            1030: 1500 if running else _CRANKING_RPM if cranking else 0,
            1031: clipped(10 * get("frequency_hz", 0.0)) if running else 0,
            1408: 3 if running else 1 if cranking else 0,
            self.shutdown_at: _SHUTDOWN if fault else _IDLE_ALARMS,
        }
        watts = 1000 * get("power_kw", 0.0)
        for address, counts in (
            (1032, 10 * get("voltage_v", 0.0)),
            *zip((1052, 1054, 1056), shares(watts, 3), strict=True),
            (1536, watts),
            (1798, 3600 * get("run_h", 0.0)),
            (1800, 10 * get("energy_kwh", 0.0)),
        ):
            words[address], words[address + 1] = high_and_low(counts)
        return words
