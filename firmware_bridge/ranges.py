"""Drops readings that no microgrid can produce. Tighter bounds need the asset's rating."""

import sys
from functools import lru_cache

from firmware_bridge.device import Values

_BY_UNIT = {
    "kw": (-50_000.0, 50_000.0),
    "kva": (-50_000.0, 50_000.0),
    "kvar": (-50_000.0, 50_000.0),
    "kwh": (0.0, 1e10),
    "v": (0.0, 40_000.0),
    "a": (-20_000.0, 20_000.0),
    "hz": (0.0, 100.0),
    "pct": (0.0, 250.0),  # an overload or a tank sender can pass 100
    "c": (-60.0, 250.0),
    "bar": (-1.0, 1500.0),
    "h": (0.0, 1e6),
    "l": (0.0, 1e9),
}
_BY_NAME = {
    "soc_pct": (0.0, 100.0),
    "soh_pct": (0.0, 100.0),
    "cell_min_v": (0.0, 20.0),
    "cell_max_v": (0.0, 20.0),
}


def plausible(values: Values) -> Values:
    """A name without a known unit only has to be finite."""
    return {name: value for name, value in values.items() if (span := _span(name))[0] <= value <= span[1]}


@lru_cache(maxsize=1024)
def _span(name: str) -> tuple[float, float]:
    return _BY_NAME.get(name) or _BY_UNIT.get(
        name.rpartition("_")[2], (-sys.float_info.max, sys.float_info.max)
    )
