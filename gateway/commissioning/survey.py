"""Read every device once, for the installer. Nothing is written."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from firmware_bridge.device import DeviceError, Driver
from gateway.daemon.devices import open_buses
from gateway.daemon.requests import ask
from gateway.secondary.estimation.validation import Validator
from gateway.site.model import Site
from gateway.site.wiring import wire

Survey = dict[str, dict[str, Any]]  # by device: ok, values, error


def gateway_readings(site: Site) -> Survey | None:
    """Return a running gateway's readings, or None if none runs with the same devices."""
    with suppress(OSError):
        devices: Survey = ask(site.store_folder, {"do": "status"})["devices"]
        if list(devices) == [device.name for device in site.device]:
            return devices
    return None


@contextmanager
def surveying(site: Site) -> Iterator[Callable[[], Survey]]:
    """Yield a function that reads every device once.

    A running gateway holds the serial ports, so its readings are used instead if there is one.
    """
    buses = open_buses(site, wire(site))
    inverted = {device.name: device.invert for device in site.device}

    def read(name: str, driver: Driver) -> dict[str, Any]:
        try:
            return {
                "ok": True,
                "values": Validator({}, invert=inverted[name]).passed(driver.read(), 0),
                "error": None,
            }
        except DeviceError as error:
            return {"ok": False, "values": {}, "error": str(error).rstrip(".")}

    def survey() -> Survey:
        if devices := gateway_readings(site):
            return devices
        with ThreadPoolExecutor(len(buses)) as pool:
            found = list(
                pool.map(lambda bus: {name: read(name, driver) for name, driver in bus.items()}, buses)
            )
        merged = {name: result for bus in found for name, result in bus.items()}
        return {name: merged[name] for name in inverted}

    try:
        yield survey
    finally:
        for driver in (driver for bus in buses for driver in bus.values()):
            driver.close()
