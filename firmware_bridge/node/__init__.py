"""The primary level: a MicroPython program beside an inverter or contactor."""
