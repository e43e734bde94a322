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


def make_link(line: SerialLine | TcpLine) -> Link:
    return RtuLink(line) if isinstance(line, SerialLine) else TcpLink(line)


def make_driver(name: str, setup: Setup, link: Link) -> Driver:
    if setup.discovers:
        return SunSpecDriver(Unit(link, setup.units[MAIN], setup.timeout_s))
    return ProfileDriver(name, setup, link)


def open_drivers(setups: Mapping[str, Setup]) -> dict[str, Driver]:
    link = make_link(next(iter(setups.values())).line)
    return {name: make_driver(name, setup, link) for name, setup in setups.items()}
