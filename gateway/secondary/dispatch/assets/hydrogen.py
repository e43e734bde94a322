"""Hydrogen stores. A machine with a minimum load or a start cost runs where commitment has decided."""

import numpy as np

from gateway.common.arrays import Floats, Ints
from gateway.secondary.dispatch.assets.part import Dispatch, Part, Setting
from gateway.secondary.dispatch.program import Solution
from gateway.secondary.dispatch.tank import ELECTROLYSER, FUEL_CELL, OFF, Tank

_MACHINES = np.array([ELECTROLYSER, FUEL_CELL])
_GIVES_WAY = 0.9  # the electrolyser stops before a load is shed, and the fuel cell before a genset spills


class HydrogenStores(Part):
    """The tanks' energy and their machines' power.

    Arrays are [machine, store, step], with the electrolyser first and both powers positive.
    """

    tightens_first = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        program, problem, soft = setting.program, setting.problem, setting.soft
        self._tanks, line = soft.tanks, problem.timeline
        if not self._tanks:
            return
        least_kw, self._drawn_per_kw = self._by_machine("least_kw"), self._by_machine("drawn_per_kw")
        self._drawn_per_kw[0] *= -1
        start, floor, top, kept = (
            np.array([[getattr(tank, key)] for tank in self._tanks])
            for key in ("stored_kwh", "floor_kwh", "top_kwh", "retention")
        )
        # The band widens to hold the true level, and for leaks. No machine may work in what that opens.
        left = kept ** np.arange(1, line.steps + 1)
        lowest, highest = np.minimum(floor, start) * left, np.maximum(top, start * left)
        widened = np.array([highest > top, lowest < floor])
        committed = soft.modes == _MACHINES[:, None, None]
        bound = committed & (least_kw > 0)
        on = committed | ((least_kw == 0) & ~bound[::-1] & ~widened)
        most_kw = np.maximum(-self._by_machine("low_kw"), self._by_machine("high_kw"))
        cost = np.abs([[tank.cost_per_kw[:, mode] for tank in self._tanks] for mode in _MACHINES])
        self._power = program.variables(0.0, most_kw * on, cost)
        setting.bus(problem.site.hydrogen).draw(self._power[0])
        setting.bus(problem.site.hydrogen).feed(self._power[1])

        margin = setting.tolerance_kw  # an idle tank at its limit must still have an interior
        energy = program.variables(lowest - margin, highest + margin)
        self._dynamics = program.equal.open(start * kept * (np.arange(line.steps) == 0))
        program.equal.add(self._dynamics, energy)
        program.equal.add(self._dynamics[:, 1:], energy[:, :-1], -kept)
        program.equal.add(self._dynamics, self._power, self._drawn_per_kw)
        for tank, last in zip(self._tanks, energy[:, -1], strict=True):
            rows = program.at_most.open(-tank.end_kwh)
            program.at_most.add(rows, program.variables(0.0, np.inf, tank.end_price), -1.0)
            program.at_most.add(rows, last, -1.0)

        # These limits are soft, to keep the program feasible where commitment misjudged the batteries
        # or the network. A machine that breaks one is stopped in that step.
        prices = soft.prices
        price = _GIVES_WAY * line.step_h * np.array([prices.outage, prices.spill])[:, None, None]
        self._lacking = program.variables(0.0, least_kw * bound, price)
        rows = program.at_most.open(-(least_kw * bound)[bound])
        program.at_most.add(rows, self._power[bound], -1.0)
        program.at_most.add(rows, self._lacking[bound], -1.0)
        edged, sign = committed & widened, np.array([1.0, -1.0])[:, None, None]
        self._outside = program.variables(0.0, np.where(edged, np.inf, 0.0), prices.spill)
        rows = program.at_most.open(np.broadcast_to(sign * [top, floor] + margin, on.shape)[edged])
        program.at_most.add(
            rows, np.broadcast_to(energy, on.shape)[edged], np.broadcast_to(sign, on.shape)[edged]
        )
        program.at_most.add(rows, self._outside[edged], -1.0)

    def _by_machine(self, key: str) -> Floats:
        return np.array([getattr(tank, key)[_MACHINES] for tank in self._tanks]).T[..., None]

    def tighten(self, solution: Solution) -> bool:
        """Stop a machine in each step where it breaks a soft limit, or runs together with the other one."""
        if not self._tanks:
            return False
        program, noise = self.setting.program, 10 * self.setting.tolerance_kw
        kw, lacking_kw, outside_kwh = (
            solution.values[v] for v in (self._power, self._lacking, self._outside)
        )
        allowed = program.upper[self._power] > 0
        stopped = allowed & ((lacking_kw > noise) | (outside_kwh > noise))
        if (kw.min(axis=0) > noise).any():
            taking = np.where(
                np.abs(kw[0] - kw[1]) > noise, kw[0] > kw[1], self.setting.problem.net_load_kw < 0
            )
            stopped |= allowed.all(axis=0) & np.array([~taking, taking])
        program.upper[self._power[stopped]] = 0.0
        program.cost[self._lacking[stopped]] = program.cost[self._outside[stopped]] = 0.0
        program.upper[self._lacking[stopped]] *= 2  # room, as it now makes up the whole minimum
        return bool(stopped.any())

    def read(self, solution: Solution, dispatch: Dispatch) -> None:
        """Add each tank's mode, power (fuel cell positive), level and value, and the cost of starts."""
        if not self._tanks:
            return
        taken_kw, given_kw = solution.values[self._power]
        kw = np.where(np.abs(given_kw - taken_kw) < 10 * self.setting.tolerance_kw, 0.0, given_kw - taken_kw)
        dispatch.modes = np.select([kw < 0, kw > 0], [ELECTROLYSER, FUEL_CELL], OFF)
        problem = self.setting.problem
        uncertain = problem.forecast.scenarios > 1 and problem.site.dispatch.end_soc == "valued"
        for row, (tank, modes) in enumerate(zip(self._tanks, dispatch.modes, strict=True)):
            name = tank.store.name
            dispatch.kw[name], stored_kwh = _within_band(tank, modes, kw[row])
            dispatch.soc_pct[name] = stored_kwh / tank.store.kwh(1)
            # An overflow that is only forecast does not make hydrogen worthless.
            least = tank.worth_per_kwh(tank.stored_kwh) if uncertain else 0.0
            dispatch.tank_value_per_kwh[name] = max(least, float(solution.prices[self._dynamics[row, 0]]))
            dispatch.objective += tank.cost_of_starts(modes)


def _within_band(tank: Tank, modes: Ints, kw: Floats) -> tuple[Floats, Floats]:
    """The powers without the solver's noise, and the tank's energy after each."""
    stored, drawn_per_kw, steps = tank.stored_kwh, tank.drawn_per_kw[modes], []
    for drawn in (np.clip(kw, tank.low_kw[modes], tank.high_kw[modes]) * drawn_per_kw).tolist():
        stored *= tank.retention
        fitting = min(max(drawn, min(0.0, stored - tank.top_kwh)), max(0.0, stored - tank.floor_kwh))
        stored -= fitting
        steps.append((fitting, stored))
    drawn_kwh, stored_kwh = np.array(steps).T
    return drawn_kwh / drawn_per_kw + 0.0, stored_kwh
