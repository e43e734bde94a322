"""What the gateway can make each asset do."""

from msgspec import Struct

# A tank has one more for each of its machines, named by the machine's mode.
POWER = "power"  # set the power of a battery, a genset, a tank's machines or a tie
START = "start"  # start and stop a genset
LIMIT = "limit"  # limit the output of a renewable, or the charging of a battery
SHED = "shed"  # switch a load off

Lever = tuple[str, str]  # an asset's name, and one of the abilities above


class Abilities(Struct, frozen=True, omit_defaults=True):
    """Which commands the site's wiring lacks.

    By default the plant is ideal: every asset does at once what the cost model allows.
    """

    wired: bool = False  # commands go through real devices, so a load is shed whole or not at all
    missing: frozenset[Lever] = frozenset()

    def can(self, asset: str, ability: str) -> bool:
        """Whether the wiring gives this ability over that asset."""
        return (asset, ability) not in self.missing
