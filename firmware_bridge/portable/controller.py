"""One call for any of the three controllers, on the gateway and on a board."""

from firmware_bridge.portable import fuzzy, hysteresis, tree
from firmware_bridge.portable.signals import inputs

TYPE_CHECKING = False
if TYPE_CHECKING:  # MicroPython has no typing
    from typing import Any

FORMAT = 1


def wishes(controller: "dict[str, Any]", readings: dict[str, float]) -> dict[str, float]:
    """The outputs, 0 to 100, of a file from `mgw controller --board`. See docs/methods/controllers.md."""
    if controller["format"] != FORMAT:
        raise ValueError("controller.json is for another version of this code")
    strategy, plant, law = controller["strategy"], controller["plant"], controller["law"]
    now = inputs(plant, readings)
    if strategy == "hysteresis":
        found = hysteresis.wishes(law, plant, now)
    else:
        found = fuzzy.wishes(law, now) if strategy == "fuzzy" else tree.wishes(law, now)
    return {name: min(max(value, 0.0), 100.0) for name, value in found.items()}
