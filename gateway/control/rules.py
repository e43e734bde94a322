"""Strategies that need no forecast. A new one is a function here and an entry in RULES."""

from collections.abc import Callable

from firmware_bridge.portable.fallback import charge_goes_on
from gateway.control.intent import Intent
from gateway.control.situation import Situation
from gateway.dispatch.full_charge import GRACE_H
from gateway.site.values import StrategyName


def load_following(situation: Situation) -> Intent:
    """The batteries follow the net load; grid and gensets give only what they cannot."""
    return _charge_to(situation, 0.0)


def cycle_charging(situation: Situation) -> Intent:
    """A genset that had to start runs flat out until the batteries reach the set-point."""
    return _charge_to(situation, situation.site.dispatch.cycle_charge_soc_pct)


def _charge_to(situation: Situation, set_point_pct: float) -> Intent:
    site, state = situation.site, situation.state
    if (state.full_charge_overdue_h or 0) >= GRACE_H:
        set_point_pct = 100.0  # the sun has had its chance
    lacking_kwh = sum(
        bank.kwh(min(set_point_pct, bank.soc_max_pct) - state.soc_pct[bank.name])
        for bank in site.battery
        if bank.charge_kw > 0
    )
    if not charge_goes_on(lacking_kwh, sum(bank.capacity_kwh for bank in site.battery)):
        return Intent()
    gensets = [genset for genset in site.genset if genset.name not in situation.quiet]
    useful_kw = situation.load_kw - situation.renewable_kw + sum(situation.charge_room_kw)
    running = set()
    for genset in sorted(gensets, key=lambda genset: genset.full_load_cost_per_kwh):
        if situation.is_running(genset) and useful_kw > 0:
            running.add(genset.name)
            useful_kw -= genset.rated_kw
    return Intent(frozenset(running), {genset.name: genset.rated_kw for genset in gensets})


RULES: dict[StrategyName, Callable[[Situation], Intent]] = {
    "load-following": load_following,
    "cycle-charging": cycle_charging,
}
