"""Ties at their agreed power. An import may be curtailed, and an export may fall short at a price."""

import numpy as np

from gateway.secondary.dispatch.assets.part import Dispatch, Part, Setting
from gateway.secondary.dispatch.program import Solution


class AgreedTies(Part):
    """The ties of a site that plans alone. A cluster's planner chooses their flows instead."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        problem, site = setting.problem, setting.problem.site
        if not site.tie:
            return
        self._export_kw = problem.demand_kw[len(site.load) :]
        cost = setting.soft.prices.shed[len(site.load) :] * problem.timeline.step_h
        self._taken = setting.program.variables(0.0, problem.free_kw[len(site.renewables) :])
        self._short = setting.program.variables(0.0, self._export_kw, cost)
        bus = setting.bus(site.tie)
        bus.feed(self._taken)
        bus.draw_fixed(self._export_kw)
        bus.feed(self._short)

    def read(self, solution: Solution, dispatch: Dispatch) -> None:
        """Adds each tie's power, with import positive."""
        if ties := self.setting.problem.site.tie:
            short_kw = solution.values[self._short]
            given_kw = self._export_kw - np.where(short_kw > self.setting.tolerance_kw, short_kw, 0.0)
            dispatch.kw |= zip(
                (tie.name for tie in ties), solution.values[self._taken] - given_kw, strict=True
            )
