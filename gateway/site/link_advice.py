"""Ports, hosts and pins that are allowed, but on which a device will hardly answer."""

import re
from collections.abc import Iterator
from ipaddress import ip_address
from pathlib import Path

from gateway.site.device import Device
from gateway.site.model import Site

_BY_ID = "Use /dev/serial/by-id/"
_LAST_HEADER_PIN = 27
_TAKEN_PINS = {0: "a HAT's memory", 1: "a HAT's memory", 2: "the clock chip", 3: "the clock chip"}


def link_warnings(site: Site) -> list[str]:
    """Return warnings about ports, baud rates, hosts and pins that are probably wrong."""
    found = [
        f'Device "{device.name}"{warning}.'
        for device in site.device
        for warning in _device_warnings(device, site.folder)
    ]
    for table, host in (("web", site.web.host), ("sync", site.sync.host if site.sync else None)):
        if host and not _is_host(host):
            found.append(f"[{table}]: {_no_host(host)}.")
    return found


def _device_warnings(device: Device, folder: Path) -> Iterator[str]:
    port = device.port or ""
    if re.fullmatch(r"/dev/tty(USB|ACM)\d+", port):
        yield f" is on {port}, which a replug can rename. {_BY_ID}"
    elif re.fullmatch(r"(?i)com\d+", port):
        yield f": {port} is a Windows name. {_BY_ID}"
    elif re.fullmatch(r"[\d.:]+", port):
        yield f': port = "{port}" is taken as a path. A network device has host and tcp_port'
    elif re.match(r"(?i)dev/|tty(USB|ACM|AMA|S)\d|usb-", port) and not (folder / port).is_symlink():
        yield f': port = "{port}" is taken as a path beside the site file. Give all of it, from /dev/'
    if device.baud and device.baud % 1200 and device.baud not in (300, 600):
        yield f": baud = {device.baud} is not a usual rate"
    if device.host and not _is_host(device.host):
        yield f": {_no_host(device.host)}"
    elif device.host in ("0.0.0.0", "::", "255.255.255.255"):
        yield f': host = "{device.host}" is no one machine. Give the device\'s own address'
    if device.pin is not None and port in ("", "/dev/gpiochip0"):
        if device.pin > _LAST_HEADER_PIN:
            yield f": a Pi's header has no GPIO {device.pin}. pin is the BCM number, not the place in the row"
        elif device.pin in _TAKEN_PINS:
            yield f": GPIO {device.pin} of a Pi is for {_TAKEN_PINS[device.pin]}, and rests high. Use another"


def _is_host(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        # The resolver would take 192.168.1 for 192.168.0.1, and 010 for 8.
        mistyped_address = re.fullmatch(r"(.*\.)?\d+\.?|(\d+\.){3}\w+", host)
        return not mistyped_address and bool(re.fullmatch(r"[\w-]+(\.[\w-]+)*\.?", host))
    return True


def _no_host(host: str) -> str:
    return f'host = "{host}" is no name or address. An address is four numbers up to 255, with no leading 0'
