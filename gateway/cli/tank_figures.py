"""A ledger's figures for tanks. Their JSON keys are named after each kind of tank and its machines."""

from collections.abc import Iterator

from gateway.analytics.totals import change_key
from gateway.cli.output import figure
from gateway.series.wording import counted
from gateway.site.model import TANK_KINDS, Site
from gateway.site.tank import Machine, TankStore
from plant_emulator.ledger import Ledger


def changes_kwh(ledger: Ledger) -> dict[str, float]:
    """Return, by kind, the kWh that the tanks hold at the end, less at the start."""
    return {kind: getattr(ledger, change_key(kind)) for kind in TANK_KINDS}


def table_rows(site: Site) -> Iterator[tuple[str, str, int]]:
    """Yield the label, the ledger's key and the decimals of each row about the site's tanks."""
    for tank in _one_of_each_kind(site):
        yield from (
            (f"{each.title} starts", _starts_key(each), 0) for each in (tank.charger, tank.discharger)
        )
        yield f"{tank.kind}, end less start (kWh)", change_key(tank.kind), 1


def summaries(site: Site, ledger: Ledger) -> Iterator[str]:
    """Yield one sentence for each kind of tank that has had a machine started."""
    for tank in _one_of_each_kind(site):
        charger, discharger = tank.charger, tank.discharger
        fills, draws = (getattr(ledger, _starts_key(each)) for each in (charger, discharger))
        if fills or draws:
            yield (
                f"{tank.kind.capitalize()} ended at {figure(getattr(ledger, f'{tank.kind}_end_pct'))} %, "
                f"after {counted(fills, 'start')} of {_one(charger)} and {draws} of {_one(discharger)}."
            )


def _one_of_each_kind(site: Site) -> list[TankStore]:
    return list({tank.kind: tank for tank in site.tanks}.values())


def _starts_key(machine: Machine) -> str:
    return f"{machine.mode.replace('-', '_')}_starts"


def _one(machine: Machine) -> str:
    return f"{'an' if machine.title[0] in 'aeiou' else 'a'} {machine.title}"
