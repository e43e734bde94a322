"""Which contactors should be open. Balancing may serve any share of a load, but a contactor all or none."""

from gateway.secondary.control.margins import UNDER_FLOOR_PCT
from gateway.secondary.control.situation import Demand, Situation
from gateway.secondary.plant import Commands
from gateway.site.abilities import SHED

_SHORT_SHARE = 0.05  # of a load; the sources can bear this much more for a while


def loads_to_shed(situation: Situation, commands: Commands) -> frozenset[str]:
    """The loads that are kept off, and those with a contactor that `commands` cannot serve."""
    site, soc_pct = situation.site, situation.state.soc_pct
    # A passing overload is the inverter's to ride through. The dearest load goes only to save the banks,
    # and as a blind bank is never counted under its floor, no guess cuts that load.
    spent = (
        site.battery
        and not commands.running
        and all(soc_pct[bank.name] < bank.soc_min_pct - UNDER_FLOOR_PCT for bank in site.battery)
    )

    def is_short(load: Demand) -> bool:
        short = load.kw - commands.kw[load.name] > _SHORT_SHARE * load.kw + situation.noise_kw
        return short and bool(spent or load.cost_per_kwh < site.dearest_load_per_kwh)

    return frozenset(
        load.name
        for load in situation.demands[: len(site.load)]
        if site.abilities.can(load.name, SHED)
        and (load.name in situation.snapshot.blocked_s or is_short(load))
    )
