"""What about the plant deserves an alarm, and what the operator should do about it."""

from collections.abc import Collection, Mapping

from gateway.secondary.actuation.genset_sequence import Phase, Sequence
from gateway.secondary.estimation.estimator import PlantEstimate
from gateway.secondary.estimation.powers import Readings
from gateway.site.model import Site
from gateway.site.wiring import Wiring

_LOW_FUEL_SHARE = 0.15
_RESET = "Then start it once by hand, or acknowledge this alarm."
_GENSET_WORDS = {
    Phase.RESTING: "did not start. It rests, and is then tried again. Check its fuel and starter battery.",
    Phase.LOCKED_OUT: f"failed to start, or shut down, and is locked out. Check fuel and panel. {_RESET}",
    Phase.STOPPED_BY_HAND: f"was stopped by hand or stalled, and stays off. Check that it is safe. {_RESET}",
    Phase.MANUAL: "is under manual control, so the gateway cannot start or stop it. Put it back in auto.",
}


def latch_key(genset: str, phase: Phase) -> str:
    return f"{phase}:{genset}"


def plant_conditions(
    site: Site,
    wiring: Wiring,
    readings: Readings,
    estimate: PlantEstimate,
    sequences: Mapping[str, Sequence],
    shed: Collection[str],
) -> dict[str, str]:
    found = {}
    for genset in site.genset:
        name, phase = genset.name, sequences[genset.name].phase
        if phase in _GENSET_WORDS and name in wiring.switches:
            found[latch_key(name, phase)] = f'Genset "{name}" {_GENSET_WORDS[phase]}'
        if genset.tank_l and estimate.fuel_l.get(name, genset.tank_l) < _LOW_FUEL_SHARE * genset.tank_l:
            found[f"fuel:{name}"] = (
                f'Genset "{name}" has {estimate.fuel_l[name]:.0f} l of fuel left. Refuel it.'
            )
    for bank in site.battery:
        name, reading = bank.name, estimate.batteries[bank.name]
        if name in estimate.blind:
            found[f"blind:{name}"] = (
                f'Battery "{name}" has no SoC that moves, so control assumes the worst. Check its device.'
            )
        elif reading.needs_charge:
            found[f"low:{name}"] = f'Battery "{name}" is under its floor, or has a low cell or voltage.'
    for name, point in wiring.meter_points.items():
        if point.device in readings and name not in estimate.measured_kw:
            found[f"unread:{name}"] = (
                f'Device "{point.device}" gives no power for "{name}". Run `mgw doctor`.'
            )
    for device, values in readings.items():
        if values.get("fault") or values.get("genset_fault"):
            found[f"fault:{device}"] = f'Device "{device}" reports a fault. Read its display.'
    for name in shed:
        found[f"shed:{name}"] = (
            f'Load "{name}" is switched off to keep dearer loads on. It returns by itself.'
        )
    if not estimate.grid_available:
        found["grid"] = "The grid is down. The site runs on its own sources."
    return found
