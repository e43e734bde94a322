"""Gensets whose on and off is already decided: output limits, fuel cost and the tank."""

import numpy as np

from gateway.secondary.dispatch.assets.part import Dispatch, Part, Setting
from gateway.secondary.dispatch.problem import column
from gateway.secondary.dispatch.program import Solution

_NETWORK_SPILL = 2  # times the price of energy. Were it dear, a network's model would hide it as loss


class Gensets(Part):
    """The gensets' output, with a penalised spill for minimum output that nothing can take."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        program, problem, running = setting.program, setting.problem, setting.running
        gensets, hours = problem.site.genset, problem.timeline.step_h
        least_kw = column(gensets, "min_kw") * running
        self._output = program.variables(
            least_kw, column(gensets, "rated_kw") * running, column(gensets, "marginal_cost_per_kwh") * hours
        )
        # Keeps the program feasible when commitment misjudged the batteries, and shows where it did.
        bus, prices = setting.bus(gensets), setting.soft.prices
        price = _NETWORK_SPILL * prices.energy if setting.network else prices.spill
        self._spill = program.variables(0.0, bus.gathered(least_kw), price * hours)
        bus.feed(self._output)
        bus.draw(self._spill)
        for genset, state, on, output in zip(
            gensets, problem.genset_states, running, self._output, strict=True
        ):
            if (
                state.fuel_l is not None
                and genset.litres_per_h(genset.rated_kw) * hours * on.sum() > state.fuel_l
            ):
                tank = program.at_most.open([state.fuel_l - genset.fuel_idle_l_per_h * hours * on.sum()])
                program.at_most.add(tank, output, genset.fuel_l_per_kwh * hours)

    def read(self, solution: Solution, dispatch: Dispatch) -> None:
        """Add each genset's power and the spill, and add idle fuel and starts to the objective."""
        problem, running = self.setting.problem, self.setting.running
        gensets = problem.site.genset
        for genset, kw in zip(gensets, solution.values[self._output], strict=True):
            dispatch.kw[genset.name] = kw
        spill_kw = np.atleast_2d(solution.values[self._spill]).sum(axis=0)
        dispatch.spill_kw = np.where(spill_kw > self.setting.tolerance_kw, spill_kw, 0.0)
        # What the commitment itself costs, so that objectives of different commitments compare.
        before = np.array([state.running for state in problem.genset_states], dtype=bool).reshape(-1, 1)
        starts = running & ~np.hstack((before, running[:, :-1]))
        idle_per_h = column(gensets, "fuel_idle_l_per_h") * column(gensets, "fuel_price_per_l")
        per_h = idle_per_h + self.setting.soft.running_penalty_per_h
        fixed = per_h * running * problem.timeline.step_h + column(gensets, "start_cost") * starts
        dispatch.objective += float(fixed.sum())
