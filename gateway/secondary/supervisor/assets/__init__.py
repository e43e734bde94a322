"""One adapter for each kind of asset with decisions of its own. A new kind adds an entry in ADAPTERS."""

from gateway.secondary.supervisor.assets.adapter import AssetAdapter
from gateway.secondary.supervisor.assets.hydrogen import HydrogenAdapter
from gateway.secondary.supervisor.assets.tie import TieAdapter

ADAPTERS: dict[str, type[AssetAdapter]] = {"hydrogen": HydrogenAdapter, "tie": TieAdapter}  # by kind
