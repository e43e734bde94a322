"""One constraint builder per kind of asset. A new kind adds a module and an entry in PARTS."""

from gateway.dispatch.assets.battery import Batteries
from gateway.dispatch.assets.genset import Gensets
from gateway.dispatch.assets.grid import GridLink
from gateway.dispatch.assets.hydrogen import HydrogenStores
from gateway.dispatch.assets.load import Loads
from gateway.dispatch.assets.part import Part
from gateway.dispatch.assets.renewable import Renewables

PARTS: tuple[type[Part], ...] = (Renewables, Batteries, Gensets, HydrogenStores, Loads, GridLink)
