"""Which devices gauge a hydrogen plant's tank, and which take its commands."""

from collections.abc import Iterator, Mapping

from firmware_bridge.device import Model
from gateway.site.hydrogen import Hydrogen


class HydrogenWiring:
    """The `OwnWiring` of a [[hydrogen]] table."""

    def __init__(self, table: Hydrogen, models: Mapping[str, Model], *, alone: bool) -> None:
        self._store = store = table
        self.switches: dict[str, str] = {}
        for mode, key, switch in store.switches:
            if "on" not in models[switch].levers or "bus_live" in models[switch].values:
                raise ValueError(f'{key} = "{switch}" cannot start it. Name a relay')
            self.switches[mode] = switch
        own = models[store.device] if store.device else None
        # The device that serves this plant alone, so that its faults are the plant's.
        self.controller = store.device if own and (alone or own.measures == store.kind) else None
        # Only the device itself knows whether it has a lever that it may have. Relays say that it has none.
        modulates = own and "setpoint_kw" in own.levers and not (own.discovers and self.switches)
        self.setpoint = self.controller if modulates else None
        self.level, self.gauge = (
            "pressure_bar" if store.full_bar else "soc_pct",
            store.gauge or self.controller,
        )
        given = models[self.gauge].values if self.gauge else frozenset()
        if self.level not in given:
            if "pressure_bar" in given:
                raise ValueError(
                    f'"{self.gauge}" gives a pressure. Add full_bar, the pressure of the full tank'
                )
            if store.gauge or store.full_bar:
                raise ValueError(
                    f"it has no device that gives {self.level}. Name the tank's sensor with gauge"
                )
            self.gauge = None

    def commanders(self, mode: str) -> list[str]:
        """The devices that must answer for one machine to be run."""
        return [device for device in (self.setpoint, self.switches.get(mode)) if device]

    def gaps(self) -> Iterator[str]:
        """Yield a message for each missing device that control needs."""
        if not self.gauge:
            yield (
                f'Hydrogen "{self._store.name}" has no device that gives the level of its tank. '
                "Add device or gauge to it."
            )

    def warnings(self) -> Iterator[str]:
        """Yield a message for each machine that control cannot start."""
        store = self._store
        for machine in (store.charger, store.discharger):
            if machine.rated_kw and not self.commanders(machine.mode):
                yield f'The {machine.title} of "{store.name}" has no lever, so control cannot start it.'
