"""The hysteresis controller's SoC thresholds: those in the site file, and defaults for the rest."""

from collections.abc import Iterator, Mapping

from gateway.secondary.control.strategies.inputs import levers_of, plant_figures
from gateway.site.controllers import Controller
from gateway.site.model import Site

# (on, off), as shares of the way from floor to top. A fuel cell starts before a genset.
_PLACES = {"genset": (0.05, 0.3), "fuel_cell": (0.1, 0.2), "electrolyser": (0.9, 0.8)}
_NO_LEVELS = "# No level acts here: each needs a battery, and a genset, a tank or grid_charge_soc_pct."


def bands(table: Controller, plant: Mapping[str, float]) -> dict[str, float]:
    """Return each machine's on and off thresholds, in % SoC.

    A threshold that is left out keeps its default distance from the other one of its pair, as far as the
    batteries' band allows.
    """
    floor, top = plant["floor_pct"], plant["top_pct"]
    found = {"grid_charge_soc_pct": table.grid_charge_soc_pct or 0.0}
    for machine, places in _PLACES.items():
        usual_on, usual_off = (floor + place * (top - floor) for place in places)
        on, off = getattr(table, f"{machine}_on_soc_pct"), getattr(table, f"{machine}_off_soc_pct")
        if on is None:
            between = usual_on if off is None else (off + (floor if usual_on < usual_off else top)) / 2
            on = min(usual_on, between) if usual_on < usual_off else max(usual_on, between)
        if off is None:
            off = min(max(on + usual_off - usual_on, floor), top)
        found |= {f"{machine}_on_soc_pct": on, f"{machine}_off_soc_pct": off}
    return found


def ineffective_levels(site: Site) -> Iterator[str]:
    """Yield a message for each threshold in the site file that could never act."""
    table, plant, levers = site.controller, plant_figures(site), levers_of(site)
    floor, top = plant["floor_pct"], plant["top_pct"]
    lacking = {
        f"{machine}_{edge}_soc_pct": None
        if machine in levers
        else f"the site has no {machine.replace('_', ' ')}"
        for machine in _PLACES
        for edge in ("on", "off")
    }
    pays = plant["paying_price"] > plant["cheapest_price"]
    lacking["grid_charge_soc_pct"] = None if pays else "the site has no tariff at which storing pays"
    for key, why in lacking.items():
        if (level := getattr(table, key)) is None:
            continue
        if why or not plant["battery_kwh"]:
            yield f"{key} has no effect: {why or 'the site has no battery'}. Remove it"
        elif not floor - 1e-6 <= level <= top + 1e-6:
            yield f"{key} = {level:g} is outside the batteries' band. Give it from {floor:g} to {top:g}"


def bands_text(site: Site) -> str:
    """Return the thresholds in use, as a [controller] table for a site file."""
    plant = plant_figures(site)
    levels, lines = bands(site.controller, plant), []
    for machine in _PLACES:
        if machine in levers_of(site) and plant["battery_kwh"]:
            lines += [f"{key} = {level:.4g}" for key, level in levels.items() if key.startswith(machine)]
    if levels["grid_charge_soc_pct"]:
        lines.append(f"grid_charge_soc_pct = {levels['grid_charge_soc_pct']:.4g}")
    return "\n".join(["[controller]", *(lines or [_NO_LEVELS])]) + "\n"
