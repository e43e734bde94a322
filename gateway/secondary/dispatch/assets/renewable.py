"""PV and wind: free, and may be curtailed."""

import numpy as np

from gateway.secondary.dispatch.assets.part import Dispatch, Part, Setting
from gateway.secondary.dispatch.program import Solution
from gateway.site.abilities import LIMIT

_PRICE_MARGIN = 1.01


class Renewables(Part):
    """The power that is used from each renewable, up to its forecast."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        problem, site = setting.problem, setting.problem.site
        # One that takes no limit is curtailed only when nothing can take its power, whatever the prices.
        unlimited = np.array(
            [not site.abilities.can(each.name, LIMIT) for each in site.renewables], dtype=bool
        )
        paid_to_curtail = -np.minimum(np.minimum(problem.import_price, problem.export_price), 0)
        cost = -_PRICE_MARGIN * problem.timeline.step_h * np.outer(unlimited, paid_to_curtail)
        self._used = setting.program.variables(0.0, problem.renewable_kw, cost)
        setting.bus(setting.problem.site.renewables).feed(self._used)

    def read(self, solution: Solution, dispatch: Dispatch) -> None:
        """Add the power that is used from each renewable."""
        for source, kw in zip(self.setting.problem.site.renewables, solution.values[self._used], strict=True):
            dispatch.kw[source.name] = kw
