"""What every constraint builder is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from gateway.arrays import Flags, Floats, Ints
from gateway.dispatch.problem import Problem
from gateway.dispatch.program import Program, Solution
from gateway.dispatch.steering import Steering


class Bus:
    """A power balance per step: all that is fed in sums to zero.

    Builders know only their bus, so several sites or nodes can share one program, joined by
    anything that draws from one bus and feeds another.
    """

    def __init__(self, program: Program, steps: int) -> None:
        self._rows = program.equal
        self._balance = program.equal.open(np.zeros(steps))

    def feed(self, variables: Ints, factor: float = 1.0) -> None:
        self._rows.add(self._balance, variables, factor)

    def draw(self, variables: Ints) -> None:
        self.feed(variables, -1.0)

    def draw_fixed(self, kw: Floats) -> None:
        self._rows.bounds[self._balance] += kw

    def price(self, solution: Solution) -> Floats:
        """What one more kW of load would cost, in each step."""
        return -solution.prices[self._balance]


@dataclass(frozen=True)
class Setting:
    program: Program
    bus: Bus
    problem: Problem
    steering: Steering
    running: Flags  # [genset, step], already decided

    @property
    def tolerance_kw(self) -> float:
        """Less than this is the solver's noise."""
        return 1e-6 * self.problem.power_scale_kw


@dataclass
class Dispatch:
    """The convex solution, filled in part by part."""

    running: Flags
    spill_kw: Floats  # genset output with nowhere to go; a usable dispatch has none
    stored_value_per_kwh: Floats
    kw: dict[str, Floats] = field(default_factory=dict)
    soc_pct: dict[str, Floats] = field(default_factory=dict)
    objective: float = 0.0


class Part(ABC):
    """All of a site's assets of one kind. The constructor adds their variables and rows."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    def tighten(self, solution: Solution) -> bool:
        """Fix the either-or choices that the linear model cannot state. True asks for another solve.

        The solution must stay feasible in all but those choices, and a part says True at most once.
        """
        return False

    @abstractmethod
    def read(self, solution: Solution, dispatch: Dispatch) -> None: ...
