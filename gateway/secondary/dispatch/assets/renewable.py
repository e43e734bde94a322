"""PV and wind: free, and may be curtailed."""

from gateway.secondary.dispatch.assets.part import Dispatch, Part, Setting
from gateway.secondary.dispatch.program import Solution


class Renewables(Part):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._used = setting.program.variables(0.0, setting.problem.renewable_kw)
        setting.bus(setting.problem.site.renewables).feed(self._used)

    def read(self, solution: Solution, dispatch: Dispatch) -> None:
        for source, kw in zip(self.setting.problem.site.renewables, solution.values[self._used], strict=True):
            dispatch.kw[source.name] = kw
