"""What each profile takes and gives, and its defaults."""

import math
import os
from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path
from typing import get_args

from firmware_bridge.device import DeviceConfig, JsonField, Lever, LeverName, Model, SetupError
from firmware_bridge.keys import check_keys

_DC = frozenset({"power_kw", "voltage_v", "current_a"})
_VEDIRECT = _DC | {"soc_pct", "temperature_c", "charged_kwh", "discharged_kwh"}
_VEDIRECT |= {"pv_voltage_v", "yield_kwh", "curtailed", "fault", "low_battery"}
_BMS = _DC | {"soc_pct", "temperature_c", "cell_min_v", "cell_max_v", "charge_limit_kw", "discharge_limit_kw"}
_BMS |= {"low_battery", "fault", "full_charge_wanted"}
_HYBRID = _DC | {"soc_pct", "pv_kw", "load_kw", "ac_voltage_v", "frequency_hz", "grid_present"}
_HYBRID |= {"low_battery", "fault", "inverter_off"}
VALUE_NAMES = _VEDIRECT | _BMS | _HYBRID | {"import_kwh", "export_kwh", "running", "fuel_pct"}
VALUE_NAMES |= {"battery_kw", "genset_kw", "grid_kw", "wind_kw", "hydrogen_kw", "pressure_bar"}
VALUE_NAMES |= {
    f"{machine}_{flag}" for machine in ("electrolyser", "fuel_cell") for flag in ("running", "fault")
}

RIG_LEASE_S = 30.0
RIG_LEVERS: dict[LeverName, Lever] = dict.fromkeys(get_args(LeverName), Lever(lease_s=RIG_LEASE_S))
RELAY_LEVERS: dict[LeverName, Lever] = {"on": Lever()}

_DEFAULT_BAUD = {"victron-vedirect": 19200, "pylontech-rs485": 115200, "voltronic-pi30": 2400}
_BOUNDS = {"tcp_port": (1, 65535), "udp_port": (1, 65535), "pin": (0, 1023), "baud": (300, 1_000_000)}


def port_path(config: DeviceConfig) -> Path:
    """Not resolved: a by-id link must be followed afresh each time the port is opened."""
    return (config.folder / (config.port or "/dev/gpiochip0")).absolute()


def stored_name(path: Path, pin: int) -> str:
    """Return a GPIO line's name in systemd's store. Later releases look for it."""
    return f"{Path(os.path.realpath(path)).name}-{pin}"


def baud(config: DeviceConfig) -> int:
    return config.baud or _DEFAULT_BAUD[config.profile]


def master_address(config: DeviceConfig) -> int:
    """Pylontech counts from 2, so the site file's default of 1 means the first master."""
    return 2 if config.unit in (None, 1) else config.unit


def broker_port(config: DeviceConfig) -> int:
    return config.tcp_port or (8883 if config.tls else 1883)


def json_fields(config: DeviceConfig) -> dict[str, JsonField]:
    """Until `fields` names a value, every value is looked for under its own name."""
    if config.fields.keys() - {"time"}:
        return dict(config.fields)
    return {name: JsonField(name) for name in sorted(VALUE_NAMES | {"time"})} | dict(config.fields)


def vedirect(config: DeviceConfig) -> Model:
    _check(config, required=["port"], allowed=["baud", "timeout_s"])
    return Model("Victron VE.Direct", _serial_bus(config), "any", _VEDIRECT, discovers=True)


def pylontech(config: DeviceConfig) -> Model:
    _check(config, required=["port"], allowed=["baud", "unit", "timeout_s"])
    if master_address(config) not in range(2, 256, 16):
        raise SetupError(
            f"`unit` {config.unit} is no master's address: leave it out, or use 2 + 16 x the group's number"
        )
    return Model("Pylontech low-voltage battery", _serial_bus(config), "battery", _BMS)


def pi30(config: DeviceConfig) -> Model:
    _check(config, required=["port"], allowed=["baud", "timeout_s"])
    return Model("Voltronic PI30 inverter", _serial_bus(config), "battery", _HYBRID)


def mqtt(config: DeviceConfig) -> Model:
    optional = ["tcp_port", "fields", "username", "password_file", "tls", "timeout_s"]
    _check(config, required=["host", "topic"], allowed=optional)
    topic = config.topic or ""
    if "+" in topic or "#" in topic:
        raise SetupError("`topic` has a wildcard, which would mix meters: give one meter's whole topic")
    if not topic.isprintable() or len(topic) > 1000:
        raise SetupError("`topic` must be printable text of at most 1000 characters")
    if config.password_file and not config.username:
        raise SetupError("`password_file` has no effect without `username`: add that too")
    _check_fields(config)
    login = f"{config.username}@" if config.username else ""
    bus = f"{'mqtts' if config.tls else 'mqtt'}:{login}{config.host}:{broker_port(config)}"
    values = frozenset(config.fields) - {"time"}
    return Model("JSON over MQTT", bus, "any", values or VALUE_NAMES, discovers=not values)


def udp(config: DeviceConfig) -> Model:
    _check(config, required=["host", "udp_port"], allowed=["timeout_s"])
    bus = f"udp:{config.host}:{config.udp_port}"
    return Model("JSON over UDP", bus, "any", VALUE_NAMES.union(RIG_LEVERS), RIG_LEVERS, discovers=True)


def relay(config: DeviceConfig) -> Model:
    _check(config, required=["pin"], allowed=["port", "active_low"])
    bus = f"gpio:{os.path.realpath(port_path(config))}:{config.pin}"
    return Model("GPIO relay", bus, "any", frozenset({"on"}), RELAY_LEVERS)


def _serial_bus(config: DeviceConfig) -> str:
    return f"serial:{os.path.realpath(port_path(config))}"


def _check(config: DeviceConfig, *, required: Collection[str], allowed: Collection[str]) -> None:
    check_keys(config, required=required, allowed=allowed)
    for key, (low, high) in _BOUNDS.items():
        value = getattr(config, key)
        if value is not None and not low <= value <= high:
            raise SetupError(f"`{key}` is {value}: give a number from {low} to {high}")
    if config.timeout_s is not None and not 0 < config.timeout_s <= 3600:
        raise SetupError(f"`timeout_s` is {config.timeout_s}: give seconds above 0 and up to 3600")
    for key in ("port", "host", "password_file"):
        if not (getattr(config, key) or "").isprintable():
            raise SetupError(f"`{key}` has a control character: remove it")
    if config.host:
        try:
            config.host.encode("idna")
        except UnicodeError:
            raise SetupError(f"`host` {config.host} is no host name or address: correct it") from None


def _check_fields(config: DeviceConfig) -> None:
    names = sorted(VALUE_NAMES | {"time"})
    for name, field in config.fields.items():
        if name not in names:
            nearest = get_close_matches(name, names, n=1) or names
            raise SetupError(f"`fields.{name}` is not a value's name: use {' or '.join(nearest)}")
        if not all(field.path.split(".")):
            raise SetupError(f'`fields.{name}` has an empty step: write a path such as "ENERGY.Power"')
        if field.scale == 0 or not math.isfinite(field.scale):
            raise SetupError(f"`fields.{name}` has scale {field.scale}: give a finite number other than 0")
