"""Which buses are fed, by which way, and where the loops are."""

import heapq
from collections.abc import Collection

import numpy as np

from gateway.common.arrays import Flags, Floats, Ints
from gateway.common.errors import InputError
from gateway.network.feeder import Feeder
from gateway.series.wording import listed


class Tree:
    """A spanning forest of the closed branches, with a root at each slack bus."""

    def __init__(self, feeder: Feeder, closed: Flags) -> None:
        count = len(feeder.buses)
        self._start, self._end = feeder.branches.start.tolist(), feeder.branches.end.tolist()
        beside = _neighbours(feeder, closed)
        self._order: list[int] = np.flatnonzero(feeder.buses.slack).tolist()
        self._depth = dict.fromkeys(self._order, 0)
        self._above: dict[int, tuple[int, int]] = {}  # the branch that feeds a bus, and its other bus
        for bus in self._order:  # which grows as it is walked
            for branch, other in beside[bus]:
                if other not in self._depth:
                    self._depth[other], self._above[other] = self._depth[bus] + 1, (branch, bus)
                    self._order.append(other)
        self.unfed = [bus for bus in range(count) if bus not in self._depth]
        spare = closed.copy()
        spare[[branch for branch, _ in self._above.values()]] = False
        self.chords: list[int] = np.flatnonzero(spare).tolist()  # each closes one loop

    def loop(self, chord: int) -> tuple[Ints, Floats]:
        """The branches of the loop that this one closes, and 1 or -1 for the way that each points."""
        branches, signs = [chord], [1.0]
        ahead, behind = self._end[chord], self._start[chord]
        while ahead != behind and (self._depth[ahead] or self._depth[behind]):
            if self._depth[ahead] >= self._depth[behind]:
                branch, ahead = self._above[ahead]
                signs.append(1.0 if self._end[branch] == ahead else -1.0)
            else:
                branch, behind = self._above[behind]
                signs.append(1.0 if self._start[branch] == behind else -1.0)
            branches.append(branch)
        return np.array(branches), np.array(signs)

    def beyond(self, by_bus: Floats) -> Floats:
        """For each branch, the sum over the buses that it feeds."""
        sums, by_branch = by_bus.tolist(), np.zeros(len(self._start))
        for bus, (branch, above) in reversed(self._above.items()):
            by_branch[branch] = sums[bus]
            sums[above] += sums[bus]
        return by_branch

    def along(self, by_branch: Floats) -> Floats:
        """For each bus, the sum over the branches between it and its root."""
        by_bus = np.zeros(len(self._depth) + len(self.unfed))
        for bus, (branch, above) in self._above.items():
            by_bus[bus] = by_bus[above] + by_branch[branch]
        return by_bus


def _neighbours(feeder: Feeder, closed: Flags) -> list[list[tuple[int, int]]]:
    """By bus, each closed branch with the bus at its other end."""
    start, end = feeder.branches.start.tolist(), feeder.branches.end.tolist()
    beside: list[list[tuple[int, int]]] = [[] for _ in range(len(feeder.buses))]
    for branch in np.flatnonzero(closed).tolist():
        beside[start[branch]].append((branch, end[branch]))
        beside[end[branch]].append((branch, start[branch]))
    return beside


def nearest_marked(feeder: Feeder, marked: Collection[int]) -> Ints:
    """Return, for each bus, the marked bus with the least impedance on the way; -1 if none is reached."""
    beside, lengths = _neighbours(feeder, feeder.branches.closed), np.abs(feeder.branches.impedance).tolist()
    nearest, waiting = np.full(len(beside), -1), sorted((0.0, bus, bus) for bus in marked)
    while waiting:
        length, bus, origin = heapq.heappop(waiting)
        if nearest[bus] < 0:
            nearest[bus] = origin
            for branch, other in beside[bus]:
                heapq.heappush(waiting, (length + lengths[branch], other, origin))
    return nearest


def islanded(feeder: Feeder, tree: Tree) -> str:
    """Return a phrase for a message that names the buses which are not fed."""
    names = listed([feeder.buses.names[bus] for bus in tree.unfed])
    subject = f"bus {names} is" if len(tree.unfed) == 1 else f"buses {names} are"
    return f"{subject} islanded, with no closed path to the slack bus"


def fed_tree(feeder: Feeder, closed: Flags) -> Tree:
    """Return the spanning tree of the closed branches. Raises InputError if a bus is islanded."""
    tree, branches = Tree(feeder, closed), feeder.branches
    if not tree.unfed:
        return tree
    bridges = np.flatnonzero(np.isin(branches.start, tree.unfed) != np.isin(branches.end, tree.unfed))
    fix = "Add the missing branch"
    if len(bridges):
        fix = (
            f"Close one of the open branches that lead there: {listed([branches.names[b] for b in bridges])}"
        )
    raise InputError(f"{islanded(feeder, tree)}. {fix}")
