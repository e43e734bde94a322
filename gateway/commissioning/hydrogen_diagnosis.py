"""Commissioning checks on a hydrogen plant: its gauge, its faults and its sign."""

from collections.abc import Mapping

from gateway.commissioning.finding import Finding, flip_advice
from gateway.secondary.estimation.powers import Readings
from gateway.site.hydrogen import Hydrogen
from gateway.site.hydrogen_wiring import HydrogenWiring
from gateway.site.wiring import Wiring

_OVERFULL_PCT = 110  # a warm tank reads high


def hydrogen_findings(
    store: Hydrogen, wiring: Wiring, readings: Readings, kw: Mapping[str, float]
) -> list[Finding]:
    """Return the findings on one hydrogen plant. `kw` is metered, with a fuel cell's power positive."""
    found, name, own = [], store.name, wiring.own[store.name]
    assert isinstance(own, HydrogenWiring)
    if own.gauge and own.gauge in readings:
        gauged = readings[own.gauge].get(own.level)
        if gauged is None:
            found.append(Finding("fault", "tank", f'"{own.gauge}" gives no {own.level} for "{name}".'))
        elif (pct := store.level_pct(gauged)) > _OVERFULL_PCT:
            text = f'The tank of "{name}" reads {gauged:g} bar, above full_bar. Check the tank, then the key.'
            found.append(Finding("fault", "tank", text))
        else:
            found.append(Finding("ok", "tank", f'The tank of "{name}" is {pct:.0f} % full.'))
    flags = readings.get(own.controller or "", {})
    if any(flags.get(flag) for flag in ("fault", "electrolyser_fault", "fuel_cell_fault")):
        found.append(Finding("fault", "device", f'"{name}" reports a fault. Read its display.'))
    sign = flags.get("fuel_cell_running", 0) - flags.get("electrolyser_running", 0)
    if sign * kw.get(name, 0.0) < -0.05 * store.size:
        machine = "fuel cell" if sign > 0 else "electrolyser"
        text = f'"{name}" reads {kw[name]:.2f} kW while its {machine} runs. {flip_advice(name)}'
        found.append(Finding("fault", "sign", text))
    return found
