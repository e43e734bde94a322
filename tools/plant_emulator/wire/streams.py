"""Serves twins as the devices that do not speak Modbus."""

from collections.abc import Sequence
from pathlib import Path

from plant_emulator.wire.mqtt import MqttServer
from plant_emulator.wire.pi30 import Pi30Device
from plant_emulator.wire.pylontech import PylontechLine
from plant_emulator.wire.relay import RelayServer
from plant_emulator.wire.serial_server import SerialServer
from plant_emulator.wire.twin import Server, Twin
from plant_emulator.wire.udp import RigServer
from plant_emulator.wire.vedirect import VeDirectServer


def serve(twins: Sequence[Twin], place: Path | int) -> Server:
    """`place` is the path to make for a serial port or relay, or else a loopback port; 0 takes a free one."""
    profile = twins[0].config.profile
    match profile, place, twins:
        case "victron-vedirect", Path() as link, [twin]:
            return VeDirectServer(twin, link)
        case "voltronic-pi30", Path() as link, [twin]:
            return SerialServer(twins, link, Pi30Device(twin).respond)
        case "pylontech-rs485", Path() as link, _:
            return SerialServer(twins, link, PylontechLine(twins).respond)
        case "gpio-relay", Path() as path, [twin]:
            return RelayServer(twin, path)
        case "mqtt-json", int() as port, _:
            return MqttServer(twins, port)
        case "udp-json", int() as port, _:
            return RigServer(twins, port)
    raise ValueError(f"cannot serve {len(twins)} of {profile} at {place}")
