"""What outranks any strategy: a person's wish for a machine, and a battery that asks for charge."""

import math
from dataclasses import replace

from gateway.secondary.control.assets import controllers_of
from gateway.secondary.control.intent import Intent
from gateway.secondary.control.situation import Situation

_RESCUE_SHARE = 0.25  # of a bank's charging power: less sun than this does not count as charging it


def overruled(situation: Situation, intent: Intent) -> Intent:
    site, snapshot = situation.site, situation.snapshot
    flat_out = [genset for genset in site.genset if snapshot.gensets[genset.name].forced]
    needy = [bank for bank in site.battery if snapshot.batteries[bank.name].needs_charge]
    rescue = False
    if needy:
        spare_kw = situation.renewable_kw + situation.import_kw - situation.load_kw
        able = [genset for genset in site.genset if situation.can_run(genset)]
        if spare_kw < _RESCUE_SHARE * sum(bank.charge_kw for bank in needy):
            flat_out += sorted(able, key=lambda g: (not situation.is_running(g), g.full_load_cost_per_kwh))[
                :1
            ]
            rescue = not able
    for controller in controllers_of(site):
        intent = controller.overruled(situation, intent, rescue=rescue)
    if not (needy or flat_out):
        return intent
    banks_kw = {bank.name: -bank.charge_kw if bank in needy else 0.0 for bank in site.battery}
    return replace(
        intent,
        running=intent.running | {genset.name for genset in flat_out},
        kw={**intent.kw, **banks_kw, **{genset.name: genset.rated_kw for genset in flat_out}},
        charge_value_per_kwh=math.inf,
        discharge_cost_per_kwh=math.inf if needy else -math.inf,
    )
