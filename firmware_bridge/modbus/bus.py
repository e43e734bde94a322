"""Drivers that share one link."""

from collections.abc import Mapping

from firmware_bridge.device import Driver
from firmware_bridge.modbus.driver import ProfileDriver
from firmware_bridge.modbus.link import Link, Unit
from firmware_bridge.modbus.profile import MAIN
from firmware_bridge.modbus.rtu import RtuLink
from firmware_bridge.modbus.setup import SerialLine, Setup, TcpLine
from firmware_bridge.modbus.sunspec import SunSpecDriver
from firmware_bridge.modbus.tcp import TcpLink
from firmware_bridge.timer import REAL_TIME, Timer
from firmware_bridge.transport import Transport


def make_link(line: SerialLine | TcpLine) -> Link:
    return RtuLink(line) if isinstance(line, SerialLine) else TcpLink(line)


def make_driver(name: str, setup: Setup, link: Link, timer: Timer = REAL_TIME) -> Driver:
    if setup.discovers:
        return SunSpecDriver(
            Unit(link, setup.units[MAIN], setup.timeout_s, timer=timer), setup.revert_limit_pct
        )
    return ProfileDriver(name, setup, link, timer)


def open_drivers(setups: Mapping[str, Setup], transport: Transport) -> dict[str, Driver]:
    link = transport.modbus_link(next(iter(setups.values())).line)
    return {name: make_driver(name, setup, link, transport.timer) for name, setup in setups.items()}
