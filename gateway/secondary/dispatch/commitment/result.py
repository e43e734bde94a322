"""What commitment decides, and what it expects to come of that."""

from dataclasses import dataclass

from gateway.common.arrays import Flags, Floats, Ints
from gateway.secondary.dispatch.commitment.states import States
from gateway.secondary.dispatch.commitment.supply import Supply
from gateway.secondary.dispatch.problem import Problem, column


@dataclass(frozen=True)
class Commitment:
    """The on and off decisions for gensets and tank machines in each step."""

    running: Flags  # [genset, step]
    modes: Ints  # [tank, step]
    # What the pooled model expects along the way:
    genset_kw: Floats  # [genset, step]
    unserved_kw: Floats
    stored_kwh: Floats
    alternatives: tuple["Commitment", ...] = ()  # so nearly as good that only a convex dispatch can tell


def commitment_of(
    problem: Problem,
    supply: Supply,
    states: States,
    path: Ints,
    modes: Ints,
    storage_kw: Floats,
    stored_kwh: Floats,
) -> Commitment:
    """Return the commitment for one path through the gensets' states.

    `path` has the state in each step. `storage_kw` is the power of batteries and tanks, with discharge
    positive.
    """
    site, lineup = problem.site, states.lineup_of[path]
    running, taken, gensets = states.lineups[lineup].T, supply.taken_kw(lineup, storage_kw), len(site.genset)
    return Commitment(
        running,
        modes,
        taken[:gensets] + column(site.genset, "min_kw") * running,
        taken[gensets : gensets + len(problem.demand_kw)].sum(axis=0),
        stored_kwh,
    )
