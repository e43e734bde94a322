"""The three controllers as data for the portable code, and as functions from a situation to an intent."""

from typing import Any, Literal, get_args

from firmware_bridge.portable.controller import FORMAT, wishes
from gateway.secondary.control.intent import Intent
from gateway.secondary.control.situation import Situation
from gateway.secondary.control.strategies.bands import bands
from gateway.secondary.control.strategies.inputs import plant_figures, readings
from gateway.secondary.control.strategies.outputs import intent_of
from gateway.secondary.control.strategies.rule_base import built_in_rules
from gateway.site.model import Site

ControllerName = Literal["hysteresis", "fuzzy", "tree"]
CONTROLLERS: tuple[ControllerName, ...] = get_args(ControllerName)


def controller_data(site: Site, name: ControllerName) -> dict[str, Any]:
    """Return a controller as plain data for the portable code.

    Hysteresis stands in for a tree that has not been trained yet.
    """
    plant = plant_figures(site)
    law = (
        site.loaded_controllers.fuzzy or built_in_rules() if name == "fuzzy" else site.loaded_controllers.tree
    )
    if name == "hysteresis" or law is None:
        name, law = "hysteresis", bands(site.controller, plant)
    return {"format": FORMAT, "strategy": name, "plant": plant, "law": law}


def controlled(situation: Situation, name: ControllerName) -> Intent:
    """Run the named controller on this tick's situation, and return its intent."""
    return intent_of(situation, wishes(controller_data(situation.site, name), readings(situation)))
