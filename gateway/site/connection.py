"""The keys that every asset has: its device, and its place on the network."""

from gateway.site import values as v
from gateway.site.network import BusName, PowerFactor, VoltageControl
from gateway.site.tables import Table


class Metered(Table, frozen=True, kw_only=True):
    """The keys that tie an asset to its device."""

    device: v.Name | None = None
    reading: v.Name | None = None
    invert: v.Switch = False
    bus: BusName | None = None

    def __post_init__(self) -> None:
        self.check_needs("reading", "device")
        self.check_needs("invert", "device")

    @property
    def size(self) -> float:
        """Its rating in kW; for a load, which has none, its scale."""
        raise NotImplementedError


class Source(Metered, frozen=True, kw_only=True):
    """The keys of what can give reactive power to a network."""

    rated_kva: v.Size | None = None
    min_power_factor: PowerFactor | None = None
    voltage_control: VoltageControl | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_needs("min_power_factor", "rated_kva")
        self.check_needs("voltage_control", "rated_kva")
