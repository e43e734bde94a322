"""Hand the devices back after a crash, with no daemon running."""

from dataclasses import replace

from firmware_bridge.device import DeviceError
from gateway.daemon.devices import open_buses
from gateway.daemon.saved_settings import Holds
from gateway.daemon.store_writer import Scribe
from gateway.daemon.worker import ThreadWorker
from gateway.site.model import Site
from gateway.site.wiring import wire
from gateway.store.store import Store


def release_devices(site: Site) -> tuple[list[str], list[str]]:
    """What was done, and what failed. Raises InputError while a daemon has the store."""
    done: list[str] = []
    failures: list[str] = []
    if not site.store_folder.exists():
        return done, failures
    scribe = Scribe(Store(site.store_folder, site.store.max_mb), ThreadWorker, lambda event: None)
    drivers = {name: driver for bus in open_buses(site, wire(site)) for name, driver in bus.items()}
    known = {(device.name, device.profile) for device in site.device}
    try:
        holds = Holds(scribe)
        for hold in holds.taken():
            what = f'the command "{hold.lever}" of device "{hold.device}"'
            try:
                if (hold.device, hold.profile) in known:
                    drivers[hold.device].read()
                    drivers[hold.device].release(hold.lever, hold.original or [])
                    done.append(f"Handed back {what}.")
                else:
                    done.append(
                        f"The site file no longer has {what}. Reset it at the device: it was {hold.original}."
                    )
                holds.keep(replace(hold, original=None))
            except DeviceError as error:
                failures.append(f"Could not hand back {what}: {str(error).rstrip('.')}.")
    finally:
        for driver in drivers.values():
            driver.close()
        scribe.close()
    return done, failures
