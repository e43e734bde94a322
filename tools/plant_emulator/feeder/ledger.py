"""The accounts of a plant on a network."""

from dataclasses import dataclass

import numpy as np

from gateway.network.feeder import Feeder
from gateway.network.limits import NOTICEABLE_PU
from gateway.network.operation import Point
from plant_emulator.ledger import Ledger


@dataclass
class FeederLedger(Ledger):
    """The plant's totals, with the network's losses, voltage range and highest loading."""

    loss_kwh: float = 0.0
    min_voltage_pu: float = 0.0  # of any bus while the feeder was live; 0 if it never was
    max_voltage_pu: float = 0.0
    outside_band_h: float = 0.0  # with some bus beyond its voltage limits
    max_loading_pct: float = 0.0  # of any branch that has a rating

    def note_flow(self, feeder: Feeder, point: Point, hours: float) -> None:
        """Add an operating point that lasted `hours`."""
        voltage_pu, buses = point.voltage_pu[:, 0], feeder.buses
        self.loss_kwh += hours * float(point.loss_kw[0])
        self.min_voltage_pu = min(self.min_voltage_pu or np.inf, float(voltage_pu.min()))
        self.max_voltage_pu = max(self.max_voltage_pu, float(voltage_pu.max()))
        beyond_pu = np.maximum(buses.min_pu - voltage_pu, voltage_pu - buses.max_pu)
        self.outside_band_h += hours * bool(beyond_pu.max() > NOTICEABLE_PU)
        loading = point.current[:, 0] / feeder.branches.max_current
        self.max_loading_pct = max(self.max_loading_pct, 100 * float(loading.max()))
