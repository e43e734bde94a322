"""Ties in the joint program: limits, losses, agreed flows, and no power round a loop."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from gateway.common.arrays import Flags, Floats
from gateway.secondary.dispatch.assets.part import Bus
from gateway.secondary.dispatch.program import Program, Solution
from gateway.tertiary.planner.member import Members, energy_price
from gateway.tertiary.planner.result import Link

_TOLL_SHARE = 5e-3  # of the price of energy; keeps a tie from carrying power for nothing
_NOISE_SHARE = 1e-5  # of the smaller end's typical power
_LOCAL_ROUNDS = 2  # of opening loops where they are; then every step's directions are fixed


def import_kw(site: str, links: Sequence[Link], flow_kw: Mapping[str, Floats], steps: int) -> Floats:
    """Return a site's net import over all its ties in each step, after the losses."""
    total = np.zeros(steps)
    for link in links:
        if site in (link.first, link.second):
            inward = flow_kw[link.name] * (1 if site == link.second else -1)
            total += np.where(inward > 0, inward * link.efficiency, inward)
    return total


def delivery_reward(members: Members, link: Link) -> float:
    """Return the reward per kWh for keeping to an agreed flow.

    It lies between the prices of energy and of an outage, so fuel is burnt for an agreement but no load is
    shed.
    """
    prices = [members[site].soft.prices for site in (link.first, link.second)]
    return max((each.energy + each.outage) / 2 for each in prices) if link.agreed_kw else 0.0


def promised_kw(link: Link, steps: int) -> Floats:
    """Return the agreed power as [forward or reverse, agreed step], within the tie's limits."""
    agreed = np.clip(link.agreed_kw[:steps], -link.reverse_kw, link.forward_kw)
    return np.maximum(np.array([agreed, -agreed]), 0)


def non_delivery_penalty(members: Members, links: Sequence[Link]) -> float:
    """Return the penalty for delivering none of the agreed flows.

    The program earns it back for each kWh that it delivers.
    """
    line = next(iter(members.values())).problem.timeline
    return line.step_h * sum(
        delivery_reward(members, link) * float(promised_kw(link, line.steps).sum()) for link in links
    )


class Ties:
    """The ties' variables in the joint program.

    Each link has two, forward and reverse, for the power that leaves the sender.
    """

    def __init__(
        self, program: Program, members: Members, links: Sequence[Link], buses: Mapping[str, Bus]
    ) -> None:
        line, toll = next(iter(members.values())).problem.timeline, _TOLL_SHARE * energy_price(members)
        self._program, self._links, self._rounds = program, links, 0
        self._ends = [
            ends for link in links for ends in ((link.first, link.second), (link.second, link.first))
        ]
        self._noise_kw = _NOISE_SHARE * np.array(
            [[min(members[site].problem.power_scale_kw for site in ends)] for ends in self._ends]
        )
        ways = []
        for link in links:
            most_kw = np.array([[link.forward_kw], [link.reverse_kw]]) * np.ones(line.steps)
            price = np.full(line.steps, toll)
            agreed = len(link.agreed_kw)
            most_kw[:, :agreed], price[:agreed] = (
                promised_kw(link, line.steps),
                -delivery_reward(members, link),
            )
            ways.append(program.variables(0.0, most_kw, price * line.step_h))
        self._sent = np.vstack(ways)  # [way, step]
        for way, (sender, receiver) in enumerate(self._ends):
            buses[sender].draw(self._sent[way])
            buses[receiver].feed(self._sent[way], links[way // 2].efficiency)

    def tighten(self, solution: Solution) -> bool:
        """Block flows that run round a loop, and return True if another solve is needed.

        The linear model would otherwise waste a surplus in the loop's losses.
        """
        kw = self._sent_kw(solution)
        used = np.array([self._without_loops(step_kw) for step_kw in kw.T]).T
        looped = (used != (kw > 0)).any(axis=0)
        if not looped.any():
            return False
        self._rounds += 1
        self._program.upper[self._sent[~used & (looped | (self._rounds > _LOCAL_ROUNDS))]] = 0.0
        return True

    def flow_kw(self, solution: Solution) -> dict[str, Floats]:
        """Return each link's flow at the sending end, positive from its first site to its second."""
        kw = self._sent_kw(solution)
        return {link.name: net for link, net in zip(self._links, kw[::2] - kw[1::2], strict=True)}

    def _sent_kw(self, solution: Solution) -> Floats:
        kw = solution.values[self._sent]
        return np.where(kw > self._noise_kw, kw, 0.0)

    def _without_loops(self, kw: Floats) -> Flags:
        """The ways still in use in one step, once all that goes round is taken off."""
        left_kw = kw.copy()
        while loop := self._loop(np.flatnonzero(left_kw).tolist()):
            left_kw[loop] -= left_kw[loop].min()
        return left_kw > 0

    def _loop(self, ways: list[int]) -> list[int]:
        way_between, order = {self._ends[way]: way for way in ways}, TopologicalSorter[str]()
        for sender, receiver in way_between:
            order.add(receiver, sender)
        try:
            order.prepare()
        except CycleError as cycle:
            return [way_between[ends] for ends in pairwise(cycle.args[1])]
        return []
