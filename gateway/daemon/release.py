"""Hand the devices back after a crash, with no daemon running."""

from dataclasses import replace

from firmware_bridge.device import DeviceError
from gateway.daemon.devices import open_buses
from gateway.daemon.saved_settings import SavedSettings
from gateway.daemon.store_writer import StoreWriter
from gateway.daemon.worker import ThreadWorker
from gateway.site.model import Site
from gateway.site.wiring import wire
from gateway.store.store import Store


def release_devices(site: Site) -> tuple[list[str], list[str]]:
    """Hand back every lever.

    What was done, and what failed. Raises InputError while a daemon has the store.
    """
    done: list[str] = []
    failures: list[str] = []
    if not site.store_folder.exists():
        return done, failures
    store_writer = StoreWriter(Store(site.store_folder, site.store.max_mb), ThreadWorker, lambda event: None)
    drivers = {name: driver for bus in open_buses(site, wire(site)) for name, driver in bus.items()}
    known = {(device.name, device.profile) for device in site.device}
    try:
        saved_settings = SavedSettings(store_writer)
        for setting in saved_settings.taken():
            what = f'the command "{setting.lever}" of device "{setting.device}"'
            try:
                if (setting.device, setting.profile) in known:
                    drivers[setting.device].read()
                    drivers[setting.device].release(setting.lever, setting.original or [])
                    done.append(f"Handed back {what}.")
                else:
                    done.append(
                        f"The site file no longer has {what}. "
                        f"Reset it at the device: it was {setting.original}."
                    )
                saved_settings.keep(replace(setting, original=None))
            except DeviceError as error:
                failures.append(f"Could not hand back {what}: {str(error).rstrip('.')}.")
    finally:
        for driver in drivers.values():
            driver.close()
        store_writer.close()
    return done, failures
