"""One constraint builder per kind of asset. A new kind adds a module and an entry in PARTS."""

from gateway.secondary.dispatch.assets.battery import Batteries
from gateway.secondary.dispatch.assets.genset import Gensets
from gateway.secondary.dispatch.assets.grid import GridLink
from gateway.secondary.dispatch.assets.hydrogen import HydrogenStores
from gateway.secondary.dispatch.assets.load import Loads
from gateway.secondary.dispatch.assets.part import Part
from gateway.secondary.dispatch.assets.renewable import Renewables
from gateway.secondary.dispatch.assets.tie import AgreedTies

PARTS: tuple[type[Part], ...] = (Renewables, Batteries, Gensets, HydrogenStores, Loads, GridLink, AgreedTies)
