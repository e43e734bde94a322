"""Records and stores for the store's tests."""

import struct
from contextlib import closing

from gateway.store.records import Event, Sample
from gateway.store.store import Store

HOUR_S = 1_767_225_600  # on the hour


def sample(minute, width=0, **keys):
    values = {"meter.power_kw": float(minute % 60), "meter.import_kwh": 1e7 + minute / 1000}
    return Sample(HOUR_S + 60 * minute, 60, values | {f"v{n}": 1.0 for n in range(width)}, **keys)


def event(minute, text="started"):
    return Event(HOUR_S + 60 * minute, "genset", "diesel", text)


def fill(store, first, end, width=100):
    for start in range(first, end, 20):
        store.append([sample(minute, width) for minute in range(start, min(start + 20, end))])


def minutes(samples):
    return [(s.time_s - HOUR_S) // 60 for s in samples]


def covered(samples):
    """Every minute that a sample or a roll-up stands for."""
    return [m + n for s in samples for m in minutes([s]) for n in range(s.length_s // 60)]


def with_a_wrong_value(data):
    """The history's bytes with minute 50 altered, which SQLite itself cannot notice."""
    return data.replace(struct.pack("<d", sample(50).values["meter.import_kwh"]), struct.pack("<d", 7))


def opened(folder, max_mb=50):
    return closing(Store(folder, max_mb))


def contents(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}
