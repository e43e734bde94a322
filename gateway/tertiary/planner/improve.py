"""Improve a cluster's commitment by moving genset runs.

Each joint dispatch prices every genset's every step, which bounds the cost of all other commitments
from below. So only the neighbour with the lowest bound is worth solving next.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from gateway.common.arrays import Flags, Floats
from gateway.common.errors import PlanningError
from gateway.tertiary.planner.guided import committed_around
from gateway.tertiary.planner.member import Joint, Members, Modes, Running
from gateway.tertiary.planner.result import Link
from gateway.tertiary.planner.runs import neighbours, running_of, table_of, units_of

_FEW_SOLVES = 20
_WORTHWHILE = 5e-4  # of the objective


def improved(
    members: Members,
    links: Sequence[Link],
    starts: list[Joint],
    solve: Callable[[Running, Modes], Joint],
    solves: int,
) -> list[Joint]:
    """Return the better dispatches that are found within `solves` solves, or before the deadline."""
    search = _Search(members, links, starts, solve, solves)
    with suppress(PlanningError):
        # Search from every start, because the best one may lead only to a local minimum.
        for start in sorted(starts, key=lambda joint: joint.objective):
            current: Joint | None = search.recommitted(start, together=True) or start
            while current and search.solves_left:
                current = search.better_neighbour(current) or search.recommitted(current, together=False)
    return search.found


class _Search:
    def __init__(
        self,
        members: Members,
        links: Sequence[Link],
        starts: list[Joint],
        solve: Callable[[Running, Modes], Joint],
        solves: int,
    ) -> None:
        self._members, self._links, self._solve, self._units = members, links, solve, units_of(members)
        self._cuts = [self._cut(joint) for joint in starts]
        self._seen = {_key(table_of(self._units, joint.running), joint.modes) for joint in starts}
        self.solves_left = solves
        self.found: list[Joint] = []

    def better_neighbour(self, current: Joint) -> Joint | None:
        if not self._units:
            return None
        on = table_of(self._units, current.running)
        kept, added, start_costs = neighbours(self._units, on)
        removals = np.diff(on & ~kept, prepend=False, append=False).sum(axis=(1, 2)) // 2
        kept_steps, added_steps = (each.reshape(len(each), -1).astype(float) for each in (kept, added))
        wanted = current.objective - _WORTHWHILE * abs(current.objective)
        keep, add = np.nonzero(np.isfinite(start_costs))
        bounds, cuts_used = np.full(len(keep), -np.inf), 0
        while self.solves_left:
            # The latest cuts rule out the most, and so shorten the work for the others.
            for level, slopes in reversed(self._cuts[cuts_used:]):
                bound = level + (kept_steps @ slopes)[keep] + (added_steps @ slopes)[add]
                bounds = np.maximum(bounds, bound + start_costs[keep, add])
                promising = bounds < wanted
                keep, add, bounds = keep[promising], add[promising], bounds[promising]
            cuts_used = len(self._cuts)
            if not np.isfinite(bounds).any():
                break
            # The bounds on plain moves are the tightest, so the last few solves go to those.
            moves = (removals[keep] + (add > 0)) * (self.solves_left <= _FEW_SOLVES)
            plainest = moves == moves[np.isfinite(bounds)].min()
            pick = np.where(plainest, bounds, np.inf).argmin()
            bounds[pick] = np.inf
            if better := self._if_better(kept[keep[pick]] | added[add[pick]], current.modes, current):
                return better
        return None

    def recommitted(self, current: Joint, *, together: bool) -> Joint | None:
        """Dynamic programming around the flows as they came out: for all sites at once, or each in turn."""
        if not self.solves_left:
            return None
        around, modes = committed_around(self._members, self._links, current.flow_kw)
        for sites in [list(around)] if together else [[site] for site in around]:
            on = table_of(self._units, {**current.running, **{site: around[site] for site in sites}})
            if better := self._if_better(
                on, {**current.modes, **{site: modes[site] for site in sites}}, current
            ):
                return better
        return None

    def _if_better(self, on: Flags, modes: Modes, current: Joint) -> Joint | None:
        if _key(on, modes) in self._seen or not self.solves_left:
            return None
        self._seen.add(_key(on, modes))
        self.solves_left -= 1
        for member in self._members.values():
            member.problem.check_deadline()
        try:
            joint = self._solve(running_of(self._members, self._units, on), modes)
        except PlanningError:  # such as more hours of running than the tank holds
            return None
        self._cuts.append(self._cut(joint))
        if joint.spills or joint.objective >= current.objective:
            return None
        self.found.append(joint)
        return joint

    def _cut(self, joint: Joint) -> tuple[float, Floats]:
        """Starts apart, no commitment costs less than the level plus the slopes of its running steps."""
        on, level, slopes = table_of(self._units, joint.running), joint.objective, []
        for unit, row in zip(self._units, on, strict=True):
            genset, hours = unit.genset, unit.member.problem.timeline.step_h
            margin = hours * genset.marginal_cost_per_kwh - joint.price[unit.site]
            idle = genset.fuel_idle_l_per_h * genset.fuel_price_per_l
            fixed = hours * (idle + unit.member.soft.running_penalty_per_h[unit.row])
            slopes.append(fixed + margin * np.where(margin < 0, genset.rated_kw, genset.min_kw))
            level -= float(unit.start_costs(row[None])[0] + slopes[-1] @ row)
        return level, np.ravel(slopes)


def _key(on: Flags, modes: Modes) -> bytes:
    return b"".join((on.tobytes(), *(own.tobytes() for own in modes.values())))
