"""Modbus RTU and TCP devices. Only the modules that talk import pymodbus and pyserial."""
