"""Scripted SunSpec devices."""

from support.modbus import Registers

COMMON = (1, 65, {})


INVERTER = (103, 50, {14: 5000, 16: 50, 38: 4})


def device(*models, base=40000, **keys):
    """Also gives each model's address."""
    memory, address, places = Registers({}, **keys).fill(base, [0x5375, 0x6E53]), base + 2, {}
    for model, length, points in models:
        memory.fill(address, [model, length])
        memory.words |= {address + offset: word & 0xFFFF for offset, word in points.items()}
        places[model] = address
        address += 2 + length
    memory.fill(address, [0xFFFF]).lacks.add(address + 1)  # no length after the end mark
    return memory, memory.driver("sunspec"), places
