"""The profiles that are not Modbus. Drivers are imported late, so describing a device loads no library."""

from collections.abc import Sequence

from firmware_bridge.device import DeviceConfig, Driver, Model, SetupError
from firmware_bridge.streams import models
from firmware_bridge.transport import SYSTEM, Transport

_DESCRIBERS = {
    "victron-vedirect": models.vedirect,
    "pylontech-rs485": models.pylontech,
    "voltronic-pi30": models.pi30,
    "mqtt-json": models.mqtt,
    "udp-json": models.udp,
    "gpio-relay": models.relay,
}
PROFILES: tuple[str, ...] = tuple(_DESCRIBERS)


def describe(config: DeviceConfig) -> Model:
    if config.profile not in _DESCRIBERS:
        raise SetupError(f"`profile` {config.profile} is unknown: use one of {', '.join(PROFILES)}")
    return _DESCRIBERS[config.profile](config)


def check_bus(configs: Sequence[DeviceConfig]) -> None:
    """Raises SetupError unless these devices can share one link."""
    first, *others = configs
    bus = describe(first).bus
    for other in others:
        both = f"{first.name} and {other.name}"
        if describe(other).bus != bus:
            raise SetupError(f"{both} are on different links: open them apart")
        if other.profile != first.profile or first.profile in ("victron-vedirect", "voltronic-pi30"):
            raise SetupError(f"{both} cannot share a serial port: give each its own `port`")
        if other.password_file != first.password_file:
            raise SetupError(f"{both} log in as one user: give them the same `password_file`")
        if first.profile == "gpio-relay":
            raise SetupError(f"{both} drive the same line: give each its own `pin`")
        if first.profile == "pylontech-rs485" and models.baud(other) != models.baud(first):
            raise SetupError(f"{both} share a port: give them the same `baud`")
    if first.profile == "pylontech-rs485" and len(set(map(models.master_address, configs))) < len(configs):
        raise SetupError(f"two batteries on {first.port} have one address: give each group its own `unit`")


def open_bus(configs: Sequence[DeviceConfig], transport: Transport = SYSTEM) -> dict[str, Driver]:
    """Drivers by device name, for the devices of one `Model.bus`. Connects nothing."""
    if not configs:
        return {}
    check_bus(configs)
    first = configs[0]
    match first.profile:
        case "mqtt-json":
            from firmware_bridge.streams.mqtt import MqttMeter

            broker = transport.mqtt_subscriber(first)
            return {config.name: MqttMeter(config, broker, transport.timer) for config in configs}
        case "udp-json":
            from firmware_bridge.streams.udp import Rig

            return {config.name: Rig(config, transport) for config in configs}
        case "gpio-relay":
            from firmware_bridge.streams.relay import Relay

            return {first.name: Relay(first, transport)}
        case _:
            return _open_serial(configs, transport)


def _open_serial(configs: Sequence[DeviceConfig], transport: Transport) -> dict[str, Driver]:
    from firmware_bridge.streams.pi30 import Pi30Inverter
    from firmware_bridge.streams.pylontech import PylontechStack
    from firmware_bridge.streams.serial_link import SerialLink
    from firmware_bridge.streams.vedirect import VeDirectDevice

    first = configs[0]
    link = SerialLink(models.port_path(first), models.baud(first), transport)
    if first.profile == "victron-vedirect":
        return {first.name: VeDirectDevice(first, link)}
    if first.profile == "voltronic-pi30":
        return {first.name: Pi30Inverter(first, link)}
    return {config.name: PylontechStack(config, link) for config in configs}
