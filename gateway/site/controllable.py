"""The site as its wiring can run it. Planner, control, `simulate` and `check` all take it from here."""

from collections.abc import Collection, Iterator

from msgspec.structs import replace

from gateway.site.abilities import LIMIT, POWER, SHED, START, Abilities, Lever
from gateway.site.assets import Load
from gateway.site.model import TANK_KINDS, Site
from gateway.site.values import SHORTEST_RUN_MIN
from gateway.site.wiring import Wiring, wire

SPINS_DOWN_S = 60  # no start signal follows a stop sooner than this
_VISIBLE_SHARE = 0.05  # of a machine's rating: under this its meter cannot tell that it works
_FIRM_TIMES = 10  # a load that cannot be shed is worth at least so many times the dearest energy


def with_abilities(site: Site, wiring: Wiring | None = None) -> Site:
    """The same site, knowing what its devices can be told. A site without devices stays ideal."""
    if not site.device:
        return site
    missing = frozenset(_missing(site, wiring or wire(site)))
    return replace(site, abilities=Abilities(wired=True, missing=missing))


def granted(site: Site, levers: Collection[Lever]) -> Site:
    """The same site, as if its wiring also had these levers."""
    return replace(site, abilities=replace(site.abilities, missing=site.abilities.missing.difference(levers)))


def controllable_site(site: Site) -> Site:
    """The site that the planner and control work with: its tables, changed to fit its abilities.

    Costs are still reported from the file's own tables.
    """
    if not site.abilities.wired:
        return site
    gensets = tuple(
        replace(
            genset,
            min_run_min=max(genset.min_run_min, SHORTEST_RUN_MIN),
            min_stop_min=max(genset.min_stop_min, SPINS_DOWN_S / 60),
        )
        for genset in site.genset
    )
    # A machine on a bare relay runs at its rating or not at all.
    shares = {
        store.name: _VISIBLE_SHARE if site.abilities.can(store.name, POWER) else 1.0 for store in site.tanks
    }
    tanks = {
        kind: tuple(x.with_least_share(shares[x.name]) for x in getattr(site, kind)) for kind in TANK_KINDS
    }
    dispatch = site.dispatch if balances_banks(site) else replace(site.dispatch, balance_cost_per_h=0)
    return replace(site, dispatch=dispatch, load=_ranked_loads(site), genset=gensets, **tanks)


def balances_banks(site: Site) -> bool:
    """Whether the share of each bank can be chosen. One bank may be left to take what remains."""
    return sum(not site.abilities.can(bank.name, POWER) for bank in site.battery) <= 1


def _ranked_loads(site: Site) -> tuple[Load, ...]:
    """A load with no contactor ranks with the dearest, and is always worth a genset."""
    if all(site.abilities.can(load.name, SHED) for load in site.load):
        return site.load
    dearest = site.dearest_load_per_kwh
    firm = max(dearest, _FIRM_TIMES * site.dearest_kwh)
    return tuple(
        load
        if site.abilities.can(load.name, SHED) and load.unserved_cost_per_kwh < dearest
        else replace(load, unserved_cost_per_kwh=firm)
        for load in site.load
    )


def _missing(site: Site, wiring: Wiring) -> Iterator[Lever]:
    def takes(device: str | None, *levers: str) -> bool:
        return device is not None and any(lever in wiring.models[device].levers for lever in levers)

    def has(name: str, abilities: dict[str, object]) -> Iterator[Lever]:
        return ((name, ability) for ability, present in abilities.items() if not present)

    # What an inverter-charger may draw decides how hard a genset works.
    drawn = all(takes(b.device, "setpoint_kw", "genset_limit_kw", "genset_charge_kw") for b in site.battery)
    for source in site.renewables:
        yield from has(source.name, {LIMIT: takes(source.device, "limit_kw")})
    for bank in site.battery:
        power = takes(bank.device, "setpoint_kw")
        yield from has(bank.name, {POWER: power, LIMIT: power or takes(bank.device, "max_charge_kw")})
    for genset in site.genset:
        power = drawn or takes(genset.device, "setpoint_kw")
        yield from has(genset.name, {START: genset.name in wiring.switches, POWER: power})
    for store in site.tanks:
        own, machines = wiring.own[store.name], (store.charger, store.discharger)
        started = {each.mode: own.commanders(each.mode) or not each.rated_kw for each in machines}
        yield from has(store.name, {POWER: own.setpoint, **started})
    for load in site.load:
        yield from has(load.name, {SHED: load.name in wiring.switches})
    for tie in site.tie:
        # One end with a set-point is enough, but each must see what flows.
        yield from has(tie.name, {POWER: tie.device})
