"""Read every device once, for the installer. Nothing is written."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from firmware_bridge.device import DeviceError, Driver
from gateway.daemon.devices import open_buses
from gateway.daemon.requests import ask
from gateway.secondary.estimation.validation import Validator
from gateway.site.model import Site
from gateway.site.wiring import wire
from gateway.status import DeviceStatus, read_status

Survey = dict[str, DeviceStatus]  # by device


def gateway_readings(site: Site) -> Survey | None:
    """Return a running gateway's readings, or None if none runs with the same devices."""
    with suppress(OSError, ValueError):
        devices = read_status(ask(site.store_folder, {"do": "status"})).devices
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

    def read(name: str, driver: Driver) -> DeviceStatus:
        try:
            return DeviceStatus(ok=True, values=Validator({}, invert=inverted[name]).passed(driver.read(), 0))
        except DeviceError as error:
            return DeviceStatus(ok=False, error=str(error).rstrip("."))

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
