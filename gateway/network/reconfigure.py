"""Which switches to open, for the least loss on a radial feeder within its limits.

It is a local search by branch exchange: close one open switch, and open another in the loop that this makes.
A formula ranks the exchanges, and an AC power flow checks each before it is taken. Seeded random exchanges
then move the best state out of a local minimum.
"""

from dataclasses import dataclass

import numpy as np

from gateway.common.arrays import Flags, Floats
from gateway.common.errors import InputError
from gateway.network.feeder import Feeder
from gateway.network.flow import Flow, PowerFlow
from gateway.network.topology import Tree, fed_tree
from gateway.series.wording import listed
from gateway.site.network import Network

MAX_BUSES, MAX_LOOPS = 1000, 100
_WORK = 400_000  # buses times power flows; a count, so that the advice is the same on every machine
_MOST_FLOWS, _FEWEST_FLOWS = 3000, 600
_PERTURBATIONS = 40
_ESTIMATE_ERROR_SHARE = (
    0.002  # of the loss: an exchange that the formula finds this much worse is still tried
)
Opened = frozenset[int]


@dataclass(frozen=True)
class Layout:
    """One state of the switches, with its power flow."""

    closed: Flags
    flow: Flow
    excess: float  # by how much it breaks the limits; infinite if the flow has no solution


def advise(feeder: Feeder, network: Network) -> Layout:
    """Return the best radial layout found. Raises InputError if no radial state feeds every bus."""
    count, loops = len(feeder.buses), len(fed_tree(feeder, np.ones_like(feeder.branches.closed)).chords)
    if count > MAX_BUSES or loops > MAX_LOOPS:
        raise InputError(
            f"it has {count:,} buses and {loops} loops; the limits for reconfiguration are {MAX_BUSES:,} "
            f"and {MAX_LOOPS}. Split the feeder"
        )
    search = _Search(feeder, network)
    starts = [search.weakest_opened()]
    present = Tree(feeder, feeder.branches.closed)
    if not (present.unfed or present.chords):
        starts.append(search.present)
    best = min(map(search.descend, starts), key=search.rank)
    random = np.random.default_rng(0)
    for attempt in range(_PERTURBATIONS):
        best = min(best, search.descend(search.perturbed(best, 2 + attempt % 3, random)), key=search.rank)
    return search.layout(best)


class _Search:
    def __init__(self, feeder: Feeder, network: Network) -> None:
        buses = feeder.buses
        self._feeder, self._held_pu = feeder, network.slack_voltage_pu
        # A default band must not hide the best state of a feeder that was never built for it.
        self._lowest_pu: Floats = np.where(buses.min_stated, buses.min_pu, network.floor_pu)
        self._most_flows = min(max(_WORK // len(buses), _FEWEST_FLOWS), _MOST_FLOWS)
        self._known: dict[Opened, Layout] = {}
        self.present: Opened = frozenset(np.flatnonzero(~feeder.branches.closed).tolist())

    def layout(self, opened: Opened) -> Layout:
        if opened not in self._known:
            feeder, closed = self._feeder, self._closed(opened)
            flow = PowerFlow(feeder, closed).solve(feeder.demand, self._held_pu)
            voltage = np.abs(flow.voltage[:, 0])
            outside = np.maximum(self._lowest_pu - voltage, voltage - feeder.buses.max_pu).max(initial=0)
            overload = (np.abs(flow.current[:, 0]) / feeder.branches.max_current - 1).clip(0).sum()
            excess = float(10 * outside + overload) if flow.converged[0] else np.inf
            self._known[opened] = Layout(closed, flow, excess)
        return self._known[opened]

    def _closed(self, opened: Opened) -> Flags:
        closed = np.ones(len(self._feeder.branches), dtype=bool)
        closed[list(opened)] = False
        return closed

    def rank(self, opened: Opened) -> tuple[float, float, int, list[int]]:
        """Limits first, then loss, then the fewest switches to work."""
        layout = self.layout(opened)
        loss_kw = float(f"{layout.flow.loss_kw[0]:.7g}")
        return round(layout.excess, 7), loss_kw, len(opened - self.present), sorted(opened)

    def weakest_opened(self) -> Opened:
        """From all closed, open the switch that carries least until no loop is left."""
        branches, opened = self._feeder.branches, frozenset[int]()
        while (tree := Tree(self._feeder, self._closed(opened))).chords:
            looped = np.unique(np.concatenate([tree.loop(chord)[0] for chord in tree.chords]))
            options = looped[branches.switchable[looped]]
            if not len(options):
                names = listed([branches.names[branch] for branch in looped])
                raise InputError(f"branches {names} form a loop with no switch. Give one is_switch = 1")
            opened |= {int(options[np.abs(self.layout(opened).flow.current[options, 0]).argmin()])}
        return opened

    def _exchanges(self, opened: Opened) -> list[tuple[float, int, int]]:
        """(change of loss if the loads kept their currents, switch to close, switch to open), best first."""
        branches, layout = self._feeder.branches, self.layout(opened)
        tree, found = Tree(self._feeder, layout.closed), []
        for tie in sorted(opened):
            loop, signs = tree.loop(tie)
            resistance, current = branches.impedance.real[loop], signs * layout.flow.current[loop, 0]
            change = (
                resistance.sum() * np.abs(current) ** 2 - 2 * (current.conj() * (resistance @ current)).real
            )
            found += [
                (kw, tie, other)
                for kw, other in zip(change[1:].tolist(), loop[1:].tolist(), strict=True)
                if branches.switchable[other]
            ]
        return sorted(found)

    def descend(self, opened: Opened) -> Opened:
        while True:
            layout, rank = self.layout(opened), self.rank(opened)
            for change_kw, tie, other in self._exchanges(opened):
                ruled_out = not layout.excess and change_kw > _ESTIMATE_ERROR_SHARE * layout.flow.loss_kw[0]
                if ruled_out or len(self._known) >= self._most_flows:
                    return opened
                if self.rank(opened - {tie} | {other}) < rank:
                    opened = opened - {tie} | {other}
                    break
            else:
                return opened

    def perturbed(self, opened: Opened, times: int, random: np.random.Generator) -> Opened:
        for _ in range(times):
            if len(self._known) < self._most_flows and (options := self._exchanges(opened)):
                _, tie, other = options[random.integers(len(options))]
                if np.isfinite(self.layout(opened - {tie} | {other}).excess):
                    opened = opened - {tie} | {other}
        return opened
