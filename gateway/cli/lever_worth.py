"""What each lever that a site's wiring lacks would be worth."""

from dataclasses import dataclass

from gateway.cli.output import figure
from gateway.cli.simulation import Outcome, simulate
from gateway.forecast.forecast import Timeline
from gateway.series.power import SitePower
from gateway.site.controllable import granted
from gateway.site.model import Site
from gateway.site.wiring_table import missing_levers

_NOTICEABLE_SHARE = 0.005  # of the cost: two runs differ by this much through the timing of one start


@dataclass(frozen=True)
class LeverWorth:
    """What one missing lever would save over a run. A loss is negative."""

    needs: str
    rules_out: str
    saves_cost: float  # net of what is left stored
    saves_fuel_l: float
    saves_pct: float | None  # of the net cost as wired, where that is above 0
    more_unserved_kwh: float = 0.0  # a contactor saves by shedding a cheap load

    def sentence(self) -> str:
        """The same in words."""
        if round(self.saves_cost, 2) <= 0 or (self.saves_pct or 100) < 100 * _NOTICEABLE_SHARE:
            return f"With {self.needs}, these days would cost no less."
        share = "" if self.saves_pct is None else f" ({self.saves_pct:.1f} %)"
        fuel = f" and burn {figure(self.saves_fuel_l)} litres less" if self.saves_fuel_l >= 0.05 else ""
        shed = f" {figure(self.more_unserved_kwh)} kWh more would go unserved." * (
            self.more_unserved_kwh >= 0.05
        )
        return (
            f"With {self.needs}, these days would cost {figure(self.saves_cost, 2)}{share} less{fuel}.{shed}"
        )


def lever_worths(
    site: Site, power: SitePower, ticks: Timeline, as_wired: Outcome | None = None
) -> list[LeverWorth]:
    """Runs the site's strategy once more for each missing lever, with that one lever added."""
    found = []
    for lack in missing_levers(site):
        as_wired = as_wired or simulate(site, power, ticks)
        better = simulate(granted(site, lack.levers), power, ticks)
        saved, litres = as_wired.net_cost - better.net_cost, as_wired.ledger.fuel_l - better.ledger.fuel_l
        share_pct = 100 * saved / as_wired.net_cost if as_wired.net_cost > 0 else None
        shed_kwh = better.ledger.unserved_kwh - as_wired.ledger.unserved_kwh
        found.append(LeverWorth(lack.needs, lack.rules_out, saved, litres, share_pct, shed_kwh))
    return found
