"""Clusters run against their emulated plants, beside the same sites alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from tqdm import tqdm

from gateway.cli.stepped_simulation import Span, SteppedOutcome, SteppedSite, run_together
from gateway.cli.tank_figures import changes_kwh
from gateway.forecast.forecast import Timeline
from gateway.series.power import SitePower
from gateway.simulation.cluster_replay import ClusterTick, Reaches, replay_cluster
from gateway.simulation.cycle import Tick
from gateway.simulation.memory_coordinator import MemoryCoordinator
from gateway.simulation.replay import cycle_with_history
from gateway.simulation.stepped_run import SteppedTick, mean_of
from gateway.site.fleet import Cluster, Fleet
from gateway.site.model import Site
from gateway.tertiary.protocol.gains import Gain, settled
from plant_emulator.ledger import Ledger
from plant_emulator.scenario import Scenario
from plant_emulator.wired_plant import plant_for

Members = Mapping[str, tuple[Site, SitePower]]
SiteTicks = Mapping[str, Tick | SteppedTick]
_TOGETHER_PCT = 2.0


@dataclass
class ClusterOutcome:
    """Each site's ledger, and for each tick the power of each tie, positive from its first site."""

    ledgers: dict[str, Ledger]
    flow_kw: dict[str, list[float]] = field(default_factory=dict)
    spread_pct: list[float] = field(default_factory=list)  # fullest site less emptiest, after each tick
    failed_plans: int = 0
    tank_yields: dict[str, float] = field(default_factory=dict)  # by site: kWh given for a kWh in its tanks
    stepped: dict[str, SteppedOutcome] = field(default_factory=dict)  # by site, of a run with --tick-s

    def add(self, members: Members, ticks: SiteTicks, flow_kw: Mapping[str, float]) -> None:
        """Note one tick."""
        self.tank_yields = self.tank_yields or {name: _tank_yield(members[name][0]) for name in ticks}
        for name, kw in flow_kw.items():
            self.flow_kw.setdefault(name, []).append(kw)
        socs_pct = [
            _site_soc_pct(members[n][0], t.metered.soc_pct) for n, t in ticks.items() if members[n][0].battery
        ]
        self.spread_pct.append(max(socs_pct, default=0.0) - min(socs_pct, default=0.0))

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
    """The quick simulation of a cluster."""
    plants = {name: plant_for(*members[name]) for name in cluster.sites}
    cycles = {
        name: cycle_with_history(members[name][0], plant, plant.power, ticks)
        for name, plant in plants.items()
    }
    outcome = ClusterOutcome({name: plant.ledger for name, plant in plants.items()})
    run = replay_cluster(fleet.coordinator, cluster, fleet.ties_of(cluster), cycles, ticks, reaches)
    for tick in tqdm(run, cluster.name, ticks.steps, leave=False, disable=None):
        outcome.add(members, tick.ticks, tick.flow_kw)
        outcome.failed_plans += tick.failed_plan
        if record:
            record(tick)
    return outcome


def simulate_stepped_cluster(
    fleet: Fleet,
    cluster: Cluster,
    members: Members,
    span: Span,
    scenarios: Mapping[str, Scenario],
    record: Callable[[SiteTicks], None] | None = None,
) -> ClusterOutcome:
    """The gateways' own loops and drivers, and a coordinator that negotiates with them. Raises InputError."""
    sites = {
        name: SteppedSite(*members[name], span, scenarios[name], in_cluster=True) for name in cluster.sites
    }
    links = {name: site.gateway.platform.coordinator_link for name, site in sites.items()}
    coordinator, lines = MemoryCoordinator(fleet, cluster, links), fleet.ties_of(cluster)
    outcome = ClusterOutcome({name: site.rig.ledger for name, site in sites.items()})
    for now, parts in run_together(sites, lines, span, cluster.name, coordinator.work):
        ticks, flow_kw = {name: SteppedTick(now, mean_of(own)) for name, own in parts.items()}, {}
        for line in lines:
            first_kw, second_kw = (ticks[site].metered.kw[line.name] for site in line.sites)
            # Taken where the power leaves. The last tick may be short.
            flow_kw[line.name] = (-first_kw if first_kw < 0 else second_kw) * now.tick_s / span.tick_s
        outcome.add(members, ticks, flow_kw)
        if record:
            record(ticks)
    outcome.failed_plans = coordinator.failed_plans
    outcome.stepped = {name: site.outcome() for name, site in sites.items()}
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
    """Return what each site gains in the cluster over running alone, after paying for its exchanges."""

    def stored_kwh(name: str, ledger: Ledger) -> float:
        return ledger.stored_change_kwh + outcome.tank_yields[name] * sum(changes_kwh(ledger).values())

    sites = {
        name: (alone[name].cost, own.cost, stored_kwh(name, own) - stored_kwh(name, alone[name]))
        for name, own in outcome.ledgers.items()
    }
    return settled(
        fleet.ties_of(cluster), {n: np.array(kw) for n, kw in outcome.flow_kw.items()}, step_h, sites
    )
