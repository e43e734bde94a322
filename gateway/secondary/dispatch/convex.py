"""The convex dispatch: every asset's power, with the gensets' on and off already decided."""

import numpy as np

from gateway.common.arrays import Flags
from gateway.secondary.dispatch.assets import PARTS
from gateway.secondary.dispatch.assets.part import Bus, Dispatch, NetworkConnection, Setting
from gateway.secondary.dispatch.problem import Problem
from gateway.secondary.dispatch.program import Program, Solution
from gateway.secondary.dispatch.soft_constraints import SoftConstraints


class SiteModel:
    """One site's share of a program. Its bus stays open for ties and lines until the solve."""

    def __init__(
        self,
        program: Program,
        problem: Problem,
        soft: SoftConstraints,
        running: Flags,
        network: NetworkConnection | None = None,
    ) -> None:
        self.bus = Bus(
            program, network.balance if network else program.equal.open(np.zeros(problem.timeline.steps))
        )
        self._setting = Setting(program, network or self.bus, problem, soft, running)
        self.parts = [kind(self._setting) for kind in PARTS]

    def read(self, solution: Solution) -> Dispatch:
        """Return this site's dispatch from the solved program."""
        setting, steps = self._setting, self._setting.problem.timeline.steps
        dispatch = Dispatch(
            setting.running,
            np.zeros(steps),
            np.zeros(steps),
            setting.soft.modes,
            objective=solution.objective,
        )
        for part in self.parts:
            part.read(solution, dispatch)
        return dispatch


def solve_models(program: Program, models: list[SiteModel]) -> tuple[Solution, list[Dispatch]]:
    """Solve the program, again while any part tightens it, and return each site's dispatch."""
    parts = [part for model in models for part in model.parts]
    solution = program.solve()
    turns = [[part for part in parts if part.tightens_first == first] for first in (True, False)]
    while any(sum(part.tighten(solution) for part in turn) for turn in turns):  # `sum` asks every part
        solution = program.solve()
    return solution, [model.read(solution) for model in models]


def dispatch_site(problem: Problem, soft: SoftConstraints, running: Flags) -> Dispatch:
    """Return the cheapest dispatch on one bus. `running` is [genset, step]."""
    program = Program(problem.power_scale_kw, soft.prices.energy, problem.check_deadline)
    return solve_models(program, [SiteModel(program, problem, soft, running)])[1][0]
