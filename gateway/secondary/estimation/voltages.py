"""The voltages that the meters show on a network."""

from firmware_bridge.device import Values
from gateway.secondary.estimation.powers import Readings
from gateway.site.model import Site
from gateway.site.network import BELIEVED_PU
from gateway.site.wiring import wired_assets


def _terminal_v(site: Site, values: Values) -> float | None:
    """A device's AC voltage. Without a frequency beside it, `voltage_v` is a battery's or an array's."""
    volts = values.get("ac_voltage_v", values.get("voltage_v") if "frequency_hz" in values else None)
    low, high = (pu * site.ac.voltage_v for pu in BELIEVED_PU)
    return volts if volts and low <= volts <= high else None


def metered_pu(site: Site, readings: Readings) -> dict[str, float]:
    """By asset. An inverter that also meters others stands at its battery's bus, and speaks only for that."""
    found: dict[str, float] = {}
    bus_of: dict[str, str | None] = {}
    assets = wired_assets(site) if site.network else []
    for _, name, table in sorted(assets, key=lambda asset: (asset[0] != "battery", asset[0] == "load")):
        if table.device and bus_of.setdefault(table.device, table.bus) == table.bus:
            volts = _terminal_v(site, readings.get(table.device, {}))
            found |= {name: volts / site.ac.voltage_v} if volts else {}
    return found
