"""A node on a bare board, and Modbus frames for it."""

import struct

from pymodbus.framer import FramerRTU

from firmware_bridge.node.program import Node
from gateway.secondary.restoration.node_settings import node_settings
from support.transients import node_site

SITE = node_site(grid=True)


LIVE = {"frequency_hz": 50.0, "voltage_v": 230.0, "power_kw": 0.0}


def frame(*parts, layout=">BBHH"):
    data = struct.pack(layout, *parts)
    return data + FramerRTU.compute_CRC(data).to_bytes(2, "big")


class Bare:
    """A node whose inputs stay as the test sets them."""

    def __init__(self, name, site=SITE, **inputs):
        settings = node_settings(site, next(device for device in site.device if device.name == name))
        self.node, self.unit, self.inputs = Node(settings), settings["unit"], LIVE | inputs

    def run(self, seconds, **changes):
        self.inputs = {name: value for name, value in (self.inputs | changes).items() if value is not None}
        return [self.node.step(dict(self.inputs), 50) for _ in range(round(20 * seconds))]

    def write(self, address, word):
        request = frame(self.unit, 6, address, word & 0xFFFF)
        assert self.node.hear(request) == request

    def read(self, address):
        return struct.unpack(">H", self.node.hear(frame(self.unit, 3, address, 1))[3:5])[0]
