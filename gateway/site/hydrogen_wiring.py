"""Which devices gauge a hydrogen plant's tank, and which take its commands."""

from collections.abc import Mapping
from dataclasses import dataclass

from msgspec.structs import replace

from firmware_bridge.device import Model
from gateway.site.hydrogen import Hydrogen, HydrogenMode

_VISIBLE_SHARE = 0.05  # of a stack's rating: under this its meter cannot tell that it works


@dataclass(frozen=True)
class HydrogenWiring:
    gauge: str | None
    level: str  # the gauge's value that tells it
    controller: str | None  # the device that serves this plant alone, so that its faults are the plant's
    setpoint: str | None  # the device that takes the signed power
    switches: Mapping[HydrogenMode, str]

    def commanders(self, mode: HydrogenMode) -> list[str]:
        """The devices that must answer for this machine to be run."""
        return [device for device in (self.setpoint, self.switches.get(mode)) if device]

    def controllable_site(self, store: Hydrogen) -> Hydrogen:
        """A machine on a bare relay runs at its rating or not at all."""
        share = _VISIBLE_SHARE if self.setpoint else 1.0
        return replace(
            store,
            electrolyser_min_kw=max(store.electrolyser_min_kw, share * store.electrolyser_kw),
            fuel_cell_min_kw=max(store.fuel_cell_min_kw, share * store.fuel_cell_kw),
        )


def wire_hydrogen(store: Hydrogen, models: Mapping[str, Model], *, alone: bool) -> HydrogenWiring:
    """`alone` says that no other asset names its device. Raises ValueError."""
    switches: dict[HydrogenMode, str] = {}
    for mode, key, switch in store.switches:
        if "on" not in models[switch].levers or "bus_live" in models[switch].values:
            raise ValueError(f'{key} = "{switch}" cannot start it. Name a relay')
        switches[mode] = switch
    own = models[store.device] if store.device else None
    controller = store.device if own and (alone or own.measures == "hydrogen") else None
    # Only the device itself knows whether it has a lever that it may have. Relays say that it has none.
    modulates = own and "setpoint_kw" in own.levers and not (own.discovers and switches)
    level, gauge = "pressure_bar" if store.full_bar else "soc_pct", store.gauge or controller
    given = models[gauge].values if gauge else frozenset()
    if level not in given:
        if "pressure_bar" in given:
            raise ValueError(f'"{gauge}" gives a pressure. Add full_bar, the pressure of the full tank')
        if store.gauge or store.full_bar:
            raise ValueError(f"it has no device that gives {level}. Name the tank's sensor with gauge")
        gauge = None
    return HydrogenWiring(gauge, level, controller, controller if modulates else None, switches)
