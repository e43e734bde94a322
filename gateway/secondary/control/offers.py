"""Offers of power, which balancing takes in merit order."""

import math
from dataclasses import dataclass

from gateway.secondary.control.intent import Intent
from gateway.secondary.control.situation import Demand, Situation

ALMOST_FREE = 1e-9  # a price that only orders offers
# At equal prices the batteries keep to the plan and something else moves. Equal is common: a
# genset at part load is what sets the value of stored energy.
_STICKY_SHARE = 0.01


@dataclass(slots=True)
class Offer:
    """Power fed to the bus, in kW, that may move between two limits at a price. Taking is negative."""

    kw: float
    low: float
    high: float
    price: float
    sticky: bool = False  # among equals it moves last
    last_resort: bool = False  # it rises only after all the others, whatever its price

    def __post_init__(self) -> None:
        self.kw = min(max(self.kw, self.low), self.high)

    def rank(self, direction: int) -> tuple[int, float]:
        """Its place in the merit order, for more power (1) or for less (-1). The lowest moves first."""
        price = direction * self.price
        if self.sticky and math.isfinite(price):
            price += _STICKY_SHARE * abs(price)
        return direction * self.last_resort, price


def demand_offer(demand: Demand, situation: Situation, intent: Intent) -> Offer:
    """A demand as an offer to go without. Only those that the plan sheds, and lesser ones, go by price."""
    held_back = intent.held_back
    rationed = max((d.cost_per_kwh for d in situation.demands if held_back.get(d.name, 0) > 0), default=-1.0)
    kw = demand.kw * held_back.get(demand.name, 0.0) - demand.kw
    return Offer(kw, -demand.kw, 0.0, demand.cost_per_kwh, last_resort=demand.cost_per_kwh > rationed)
