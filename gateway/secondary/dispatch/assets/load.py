"""Loads: each may be shed at its own price, so the dearest goes last."""

import numpy as np

from gateway.secondary.dispatch.assets.part import Dispatch, Part, Setting
from gateway.secondary.dispatch.program import Solution


class Loads(Part):
    """The loads, as fixed demands with a variable for the part that is shed."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        problem = setting.problem
        cost = setting.soft.prices.shed[: len(problem.site.load)] * problem.timeline.step_h
        self.shed = setting.program.variables(0.0, problem.load_kw, cost)
        bus = setting.bus(problem.site.load)
        bus.draw_fixed(problem.load_kw)
        bus.feed(self.shed)

    def read(self, solution: Solution, dispatch: Dispatch) -> None:
        """Add each load's served power, as a positive number."""
        problem, shed_kw = self.setting.problem, solution.values[self.shed]
        served_kw = problem.load_kw - np.where(shed_kw > self.setting.tolerance_kw, shed_kw, 0.0)
        for load, kw in zip(problem.site.load, served_kw, strict=True):
            dispatch.kw[load.name] = kw
