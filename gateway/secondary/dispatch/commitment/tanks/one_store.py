"""The search for the gensets and one tank, refined until it is close enough to its bound."""

from dataclasses import dataclass

from gateway.common.arrays import Floats
from gateway.secondary.dispatch.commitment.states import States
from gateway.secondary.dispatch.commitment.supply import Supply
from gateway.secondary.dispatch.commitment.tanks.beam import Beam, Path
from gateway.secondary.dispatch.commitment.tanks.prices import few_prices, finer_prices, wide_prices
from gateway.secondary.dispatch.commitment.tanks.values import priced_cost_to_go
from gateway.secondary.dispatch.commitment.values import Levels, level_count
from gateway.secondary.dispatch.problem import Problem
from gateway.secondary.dispatch.soft_constraints import SoftConstraints
from gateway.secondary.dispatch.tank import Tank

CANDIDATES = 3
_SPREAD_LEVELS, _FIRST_LEVELS, _CLOSER_LEVELS = 50, 150, 400
_FIRST_WIDTH = 6
# Each finer search is made while the best path is further than this share of its cost from its bound.
_CLOSER_WIDTHS = ((0.004, 48), (0.03, 256))
_BOUND_ERROR = 0.03  # of what a path spends: the table may be this much too high


@dataclass(frozen=True)
class OneStore:
    """The commitment problem of the gensets and one tank."""

    problem: Problem
    soft: SoftConstraints
    states: States
    first_state: int
    tank: Tank
    supply: Supply
    expected: Supply  # the same for the mean of the scenarios

    def paths(self) -> list[Path]:
        """Return the cheapest paths found, best first."""
        problem, soft, tank = self.problem, self.soft, self.tank
        if problem.forecast.scenarios > 1:
            # Only the first steps are acted on, and the forecast's errors dwarf the search's.
            return self._beam(few_prices(problem, soft, tank), _SPREAD_LEVELS).paths(self.first_state, 1, 1)
        prices, closer = wide_prices(soft, tank), None
        paths = self._beam(prices, _FIRST_LEVELS).paths(self.first_state, _FIRST_WIDTH, CANDIDATES)
        bound = paths[0].bound
        for share, width in () if problem.rough else _CLOSER_WIDTHS:
            best = paths[0]
            if abs(best.cost - bound) <= share * abs(best.spent):
                break
            closer = closer or self._beam(finer_prices(soft, tank, prices, best.price), _CLOSER_LEVELS)
            found = closer.paths(
                self.first_state, width, CANDIDATES, best.cost + _BOUND_ERROR * abs(best.spent)
            )
            paths, bound = sorted(paths + found, key=lambda path: path.cost), found[0].bound
        return paths

    def _beam(self, prices: Floats, most_levels: int) -> Beam:
        problem, soft, states, tank = self.problem, self.soft, self.states, self.tank
        count = min(most_levels, level_count(problem, states, len(prices) * len(tank.modes)))
        levels = Levels.over(soft.pool, count)
        table = priced_cost_to_go(
            self.supply, states, levels, soft.targets, tank, prices, problem.check_deadline
        )
        return Beam(problem, soft, self.expected, states, tank, table)
