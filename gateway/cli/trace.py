"""The trace file: one row per control tick."""

import csv
from typing import TextIO

from gateway.network.files import read_feeder
from gateway.simulation.cycle import Tick
from gateway.simulation.stepped_run import SteppedTick
from gateway.site.clock import iso_time
from gateway.site.model import Site
from gateway.store.cells import text_cell


class Trace:
    """Writes the header at once, and a row for each tick."""

    def __init__(self, site: Site, file: TextIO) -> None:
        self._zone, self._assets = site.site.timezone, site.asset_names
        self._stores = [store.name for store in site.reservoirs]
        self._writer = csv.writer(file, lineterminator="\n")
        named = [*(f"{name}_kw" for name in self._assets), *(f"{name}_soc_pct" for name in self._stores)]
        self._buses = read_feeder(site).buses.names if site.network else ()
        named += ["loss_kw", *(f"bus_{bus}_voltage_pu" for bus in self._buses)] if self._buses else []
        self._writer.writerow(["time", "unserved_kw", *map(text_cell, named)])

    def add(self, tick: Tick | SteppedTick) -> None:
        """Write one tick's row."""
        metered = tick.metered
        values = [
            metered.unserved_kw,
            *(metered.kw[name] for name in self._assets),
            *(metered.soc_pct[name] for name in self._stores),
        ]
        if self._buses:
            values += [metered.loss_kw, *(metered.bus_voltage_pu[bus] for bus in self._buses)]
        self._writer.writerow([iso_time(tick.now.utc_s, self._zone), *(round(v, 8) + 0.0 for v in values)])
