"""Serve emulated devices on the protocols of the real ones."""

from collections.abc import Sequence
from pathlib import Path

from firmware_bridge.catalog import modbus_setup
from plant_emulator.wire import streams
from plant_emulator.wire.modbus_bus import Bus
from plant_emulator.wire.modbus_servers import RtuServer, TcpServer
from plant_emulator.wire.twin import Server, Twin


def serve(twins: Sequence[Twin], place: Path | int) -> Server:
    """For one bus. `place` is the link to make for a serial port, or a loopback port (0 for any)."""
    setups = [setup for twin in twins if (setup := modbus_setup(twin.config))]
    if not setups:
        return streams.serve(twins, place)
    bus = Bus(list(zip(twins, setups, strict=True)))
    return RtuServer(bus, place) if isinstance(place, Path) else TcpServer(bus, place)
