"""Clusters run against their emulated plants, beside the same sites alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from tqdm import tqdm

from gateway.forecast.forecast import Timeline
from gateway.series.power import SitePower
from gateway.simulation.cluster_replay import ClusterTick, Reaches, replay_cluster
from gateway.simulation.replay import cycle_with_history
from gateway.site.fleet import Cluster, Fleet
from gateway.site.model import Site
from gateway.tertiary.protocol.gains import Gain, settled
from plant_emulator.ledger import Ledger
from plant_emulator.wired_plant import plant_for

Members = Mapping[str, tuple[Site, SitePower]]
_TOGETHER_PCT = 2.0


@dataclass
class ClusterOutcome:
    ledgers: dict[str, Ledger]
    flow_kw: dict[str, list[float]] = field(default_factory=dict)
    spread_pct: list[float] = field(default_factory=list)  # fullest site less emptiest, after each tick
    failed_plans: int = 0
    tank_yields: dict[str, float] = field(default_factory=dict)  # by site: kWh given for a kWh in its tanks

    def equalised_after_h(self, step_h: float) -> float | None:
        """When the sites' SoCs first came within two points."""
        return next(((n + 1) * step_h for n, pct in enumerate(self.spread_pct) if pct <= _TOGETHER_PCT), None)


def simulate_cluster(
    fleet: Fleet,
    cluster: Cluster,
    members: Members,
    ticks: Timeline,
    record: Callable[[ClusterTick], None] | None = None,
    reaches: Reaches = lambda site, kind, time_s: True,
) -> ClusterOutcome:
    plants = {name: plant_for(*members[name]) for name in cluster.sites}
    cycles = {
        name: cycle_with_history(members[name][0], plant, plant.power, ticks)
        for name, plant in plants.items()
    }
    lines = fleet.ties_of(cluster)
    outcome = ClusterOutcome(
        {name: plant.ledger for name, plant in plants.items()}, {tie.name: [] for tie in lines}
    )
    outcome.tank_yields = {name: _tank_yield(members[name][0]) for name in plants}
    run = replay_cluster(fleet.coordinator, cluster, lines, cycles, ticks, reaches)
    for tick in tqdm(run, cluster.name, ticks.steps, leave=False, disable=None):
        for name, kw in tick.flow_kw.items():
            outcome.flow_kw[name].append(kw)
        socs_pct = [
            _site_soc_pct(members[n][0], t.metered.soc_pct)
            for n, t in tick.ticks.items()
            if members[n][0].battery
        ]
        outcome.spread_pct.append(max(socs_pct, default=0.0) - min(socs_pct, default=0.0))
        outcome.failed_plans += tick.failed_plan
        if record:
            record(tick)
    return outcome


def _site_soc_pct(site: Site, soc_pct: Mapping[str, float]) -> float:
    return sum(bank.kwh(soc_pct[bank.name]) for bank in site.battery) / sum(
        bank.kwh(1) for bank in site.battery
    )


def _tank_yield(site: Site) -> float:
    given_kwh = sum(tank.capacity_kwh * tank.output_efficiency for tank in site.tanks)
    return given_kwh and given_kwh / sum(tank.capacity_kwh for tank in site.tanks)


def gains_over(
    fleet: Fleet, cluster: Cluster, outcome: ClusterOutcome, alone: Mapping[str, Ledger], step_h: float
) -> dict[str, Gain]:
    def stored_kwh(name: str, ledger: Ledger) -> float:
        return ledger.stored_change_kwh + outcome.tank_yields[name] * ledger.hydrogen_change_kwh

    sites = {
        name: (alone[name].cost, own.cost, stored_kwh(name, own) - stored_kwh(name, alone[name]))
        for name, own in outcome.ledgers.items()
    }
    return settled(
        fleet.ties_of(cluster), {n: np.array(kw) for n, kw in outcome.flow_kw.items()}, step_h, sites
    )
