"""Improve a cluster's commitment by moving genset runs.

Each joint dispatch prices every genset's every step, which bounds the cost of all other commitments
from below. So only the neighbour with the lowest bound is worth solving next.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gateway.arrays import Flags, Floats
from gateway.dispatch.cluster.joint import Joint, Member, Running
from gateway.dispatch.plan import spans
from gateway.dispatch.problem import column

_SOLVES = 400
_WORTHWHILE = 2e-4  # of the objective
_LONGEST_NEW_RUN = 4  # steps beyond the minimum
_MOST_CELLS = 8_000_000  # in the table of neighbours
_Move = tuple[int, int, int]  # a genset's row, a first step, and the step after the last


@dataclass(frozen=True)
class _Unit:
    """One genset of the cluster."""

    site: str
    row: int
    member: Member

    def least_steps(self, *, on: bool) -> int:
        genset = self.member.problem.site.genset[self.row]
        return self.member.problem.timeline.steps_in(genset.min_run_min if on else genset.min_stop_min)

    @property
    def was_running(self) -> bool:
        return self.member.problem.genset_states[self.row].running

    def allows(self, on: Flags) -> bool:
        problem = self.member.problem
        if (on & self.member.steering.barred[self.row]).any() or (problem.obliged[self.row] & ~on).any():
            return False
        return all(
            end - begin >= self.least_steps(on=state)
            or end == len(on)
            or (begin == 0 and state == self.was_running)
            for state in (True, False)
            for begin, end in spans(on == state)
        )


def improved(
    members: Mapping[str, Member], tried: list[Joint], solve: Callable[[Running], Joint | None]
) -> Joint:
    """`solve` gives None for a commitment that has no dispatch."""
    units = [_Unit(name, row, m) for name, m in members.items() for row in range(len(m.problem.site.genset))]
    best = min(tried, key=lambda joint: joint.objective)
    if not units:
        return best
    cuts = [_cut(units, joint) for joint in tried]
    seen = {_table(units, joint.running).tobytes() for joint in tried}
    solves = 0
    # Each start is followed to its own end, as the best one's may lie in a poor hollow.
    for current in sorted(tried, key=lambda joint: joint.objective):
        moved = True
        while moved:
            options, moved = _neighbours(units, _table(units, current.running)), False
            flat, start_costs = (
                options.reshape(len(options), -1).astype(np.float32),
                _start_costs(units, options),
            )
            bounds = start_costs + _highest(cuts, flat)
            while (
                solves < _SOLVES
                and not moved
                and bounds.min() < current.objective - _WORTHWHILE * abs(current.objective)
            ):
                pick = int(bounds.argmin())
                on, bounds[pick] = options[pick], np.inf
                if on.tobytes() in seen or not all(
                    unit.allows(row) for unit, row in zip(units, on, strict=True)
                ):
                    continue
                seen.add(on.tobytes())
                solves += 1
                if joint := solve({name: on[[unit.site == name for unit in units]] for name in members}):
                    cuts.append(_cut(units, joint))
                    bounds = np.maximum(bounds, start_costs + _highest(cuts[-1:], flat))
                    if moved := joint.objective < current.objective:
                        current = joint
        best = min(best, current, key=lambda joint: joint.objective)
    return best


def _highest(cuts: list[tuple[float, Floats]], flat: Floats) -> Floats:
    """The best bound on each option. In single precision and in parts, as the table is large."""
    levels, slopes = (
        np.array([level for level, _ in cuts]),
        np.array([slope for _, slope in cuts], dtype=np.float32),
    )
    parts = np.array_split(flat, 1 + len(flat) * len(cuts) // 1_000_000)
    return np.concatenate([(part @ slopes.T + levels).max(axis=1) for part in parts])


def _table(units: list[_Unit], running: Running) -> Flags:
    return np.array([running[unit.site][unit.row] for unit in units])


def _start_costs(units: list[_Unit], options: Flags) -> Floats:
    before = np.array([unit.was_running for unit in units])
    starts = (options[..., 1:] & ~options[..., :-1]).sum(axis=-1) + (options[..., 0] & ~before)
    return starts @ np.array([unit.member.problem.site.genset[unit.row].start_cost for unit in units])


def _cut(units: list[_Unit], joint: Joint) -> tuple[float, Floats]:
    """Starts apart, no commitment costs less than the level plus the slopes of its steps."""
    slopes = []
    for unit in units:
        problem = unit.member.problem
        genset, hours = (problem.site.genset[unit.row],), problem.timeline.step_h
        margin = hours * column(genset, "marginal_cost_per_kwh")[0] - joint.price[unit.site]
        idle = genset[0].fuel_idle_l_per_h * genset[0].fuel_price_per_l
        fixed = hours * (idle + unit.member.steering.running_penalty_per_h[unit.row])
        slopes.append(fixed + margin * np.where(margin < 0, genset[0].rated_kw, genset[0].min_kw))
    on, slope = _table(units, joint.running), np.concatenate(slopes)
    return joint.objective - float(_start_costs(units, on)) - float(slope @ on.ravel()), slope


def _neighbours(units: list[_Unit], on: Flags) -> Flags:
    """[option, unit, step]: up to two stretches taken away, and one added."""
    cuts = _masks(on, _removals(on))
    first, second = np.triu_indices(len(cuts))
    additions = _masks(on, _additions(units, on))
    removed = np.unique(cuts[first] | cuts[second], axis=0)
    if len(removed) * additions.size > _MOST_CELLS:
        removed = cuts[: max(1, _MOST_CELLS // additions.size)]
    return ((on & ~removed)[:, None] | additions).reshape(-1, *on.shape)


def _masks(on: Flags, moves: Iterator[_Move]) -> Flags:
    listed = [(0, 0, 0), *dict.fromkeys(moves)]
    masks = np.zeros((len(listed), *on.shape), dtype=bool)
    for mask, (row, begin, end) in zip(masks, listed, strict=True):
        mask[row, begin:end] = True
    return masks


def _removals(on: Flags) -> Iterator[_Move]:
    for row, steps in enumerate(on):
        for begin, end in spans(steps):
            yield from ((row, begin, end), (row, begin, begin + 1), (row, end - 1, end))
            if end - begin > 2:
                yield from ((row, begin, begin + 2), (row, end - 2, end))


def _additions(units: list[_Unit], on: Flags) -> Iterator[_Move]:
    steps = on.shape[1]
    for row, unit in enumerate(units):
        for length in range(1, max(1, unit.least_steps(on=True)) + _LONGEST_NEW_RUN + 1):
            yield from ((row, begin, min(steps, begin + length)) for begin in range(steps))
