"""Drivers for the devices that do not speak Modbus. `registry` is the way in."""
