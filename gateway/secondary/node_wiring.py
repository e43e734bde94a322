"""The pins and spans that a node starts with. docs/node.md has them as a table."""

from dataclasses import dataclass
from typing import Any

from firmware_bridge.node.program import FORMAT
from gateway.site.connection import Metered
from gateway.site.model import Battery, Genset, Load, Site


@dataclass(frozen=True)
class _Pins:
    serial: tuple[int, int, int, int]  # UART, TX, RX, the RS-485 driver's enable
    service: int
    analogue: tuple[int, ...]
    waves: tuple[int, int]
    contacts: tuple[int, int, int]
    relays: tuple[int, int]
    pwm: tuple[int, int, int, int]


# The ESP32's avoid its strapping and flash pins, and the converter that Wi-Fi takes.
BOARDS = {
    "esp32": _Pins((2, 17, 16, 4), 13, (34, 35, 32, 33), (18, 19), (21, 22, 23), (25, 26), (27, 19, 22, 23)),
    "rp2040": _Pins((0, 0, 1, 2), 22, (26, 27, 28), (3, 4), (5, 6, 7), (8, 9), (10, 11, 12, 13)),
}
_POWER_SPAN, _VOLTAGE_SPAN = 2.0, 1.3  # times the rating
_FREQUENCY_BIAS, _VOLTAGE_BIAS = 0.08, 0.1  # of nominal, at a full output


def node_wiring(site: Site, asset: Metered, board: str) -> dict[str, Any]:
    pins, ac = BOARDS[board], site.ac
    sources_kw = sum(source.size for source in (*site.battery, *site.genset)) + (
        site.grid.size if site.grid else 0
    )
    kw = _POWER_SPAN * (sources_kw if isinstance(asset, Load) else asset.size)
    soc, volts = (0.0, 100.0), (0.0, round(_VOLTAGE_SPAN * ac.voltage_v))
    inputs, waves = {"power_kw": (-kw, kw)}, ["frequency_hz"]
    biases = {"frequency_bias_hz": _FREQUENCY_BIAS * ac.frequency_hz}
    if isinstance(asset, Battery):
        inputs |= {"soc_pct": soc, "voltage_v": volts, "reactive_kvar": (-kw, kw)}
        contacts, relays = ["running"], ["reset"]
        biases["voltage_bias_v"] = round(_VOLTAGE_BIAS * ac.voltage_v)
    elif isinstance(asset, Genset):
        inputs |= {"soc_pct": soc, "voltage_v": volts} if site.battery else {"voltage_v": volts}
        contacts, relays = ["running", "auto", *(["closed"] if site.grid else [])], ["start"]
    elif isinstance(asset, Load):
        inputs["voltage_v"] = volts
        contacts, relays, biases = [], ["shed"], {}
    else:
        inputs |= {"voltage_v": volts, "grid_voltage_v": volts}
        waves.append("grid_frequency_hz")
        contacts, relays, biases = ["closed"], ["close", "open"], {}
    return {
        "format": FORMAT,
        "serial": dict(zip(("uart", "tx_pin", "rx_pin", "enable_pin"), pins.serial, strict=True)),
        "service_pin": pins.service,
        "volts_at_20_ma": 2.4,
        # An RP2040 has three converters, so its battery node goes without reactive power.
        "inputs": {
            name: {"pin": pin, "at_4_ma": low, "at_20_ma": high}
            for (name, (low, high)), pin in zip(inputs.items(), pins.analogue, strict=False)
        },
        "waves": dict(zip(waves, pins.waves, strict=False)),
        "contacts": dict(zip(contacts, pins.contacts, strict=False)),
        "relays": dict(zip(relays, pins.relays, strict=False)),
        "biases": {
            name: {"raise_pin": pins.pwm[2 * n], "lower_pin": pins.pwm[2 * n + 1], "span": span}
            for n, (name, span) in enumerate(biases.items())
        },
    }
