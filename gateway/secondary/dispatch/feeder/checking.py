"""One commitment on the network: solve, check by AC power flow, and repair until the two agree."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gateway.common.arrays import Flags, Floats
from gateway.common.errors import PlanningError
from gateway.network.feeder import Complexes
from gateway.network.operation import DARK, Point
from gateway.secondary.dispatch.assets.part import Dispatch, NetworkConnection
from gateway.secondary.dispatch.convex import SiteModel, solve_models
from gateway.secondary.dispatch.feeder.circuit import Circuit
from gateway.secondary.dispatch.feeder.limits import Limits
from gateway.secondary.dispatch.feeder.lines import Lines, Tightening
from gateway.secondary.dispatch.feeder.terminals import Terminals
from gateway.secondary.dispatch.program import Program
from gateway.secondary.dispatch.soft_constraints import SoftConstraints

AUTO_CONES = 4000  # beyond this many branches times steps, "auto" is the linear model
_AGREED_SHARE, _AGREED_PU = 1e-3, 3e-4  # of the typical power; and of voltage
_STAYING_SHARE = 0.002  # of the price of energy; it doubles with each round
_USABLE_TIMES = 10
_CONE_ROUNDS, _LINEAR_ROUNDS = 5, 6
_FIRST_PRICE, _PRICE_GROWTH = 3.0, 5.0  # on fictitious losses, in prices of energy


@dataclass(frozen=True)
class Checked:
    """A dispatch on the network, with its AC power flow and how well the two agree."""

    circuit: Circuit
    dispatch: Dispatch  # a load's power is as at nominal voltage
    point: Point
    model: Literal["cone", "linear"]
    error: Floats  # per step: how far the AC flow is from the model; up to 1 counts as agreement
    bus_price: Complexes  # [bus, step], per kWh and per kvarh
    lack_kva: Complexes
    at_lower_limit: Flags
    beyond_limits: Flags
    rounds: int = 1
    repaired_steps: int = 0
    fallen_back: str = ""  # why the cone model was given up

    @property
    def agrees(self) -> bool:
        """Whether the model matches the AC power flow in every step."""
        return bool(self.error.max() <= 1)

    @property
    def usable(self) -> bool:
        """Whether the mismatch is small enough to use.

        A plan that is a little off is still better than an exact one that sheds load.
        """
        return bool(self.error.max() <= _USABLE_TIMES)


def checked_dispatch(
    circuit: Circuit, soft: SoftConstraints, running: Flags, near: Point, sagging: Flags
) -> Checked:
    """Return the dispatch of one commitment, checked by AC power flow.

    `near` is the flow to linearise about. In the steps of `sagging`, the voltage may fall below its band to
    serve load. Raises PlanningError.
    """
    wanted, cones = circuit.network.model, circuit.feeder.branches.closed.sum() * len(sagging)
    if wanted == "linear" or (wanted == "auto" and cones > AUTO_CONES):
        return _rounds(circuit, soft, running, near, sagging, cone=False)
    try:
        relaxed = _rounds(circuit, soft, running, near, sagging, cone=True)
    except PlanningError:
        circuit.problem.check_deadline()
        linear = _rounds(circuit, soft, running, near, sagging, cone=False)
        return replace(linear, fallen_back="had no solution")
    if relaxed.agrees:
        return relaxed
    try:
        linear = _rounds(circuit, soft, running, relaxed.point, sagging, cone=False)
    except PlanningError:
        return relaxed
    return min(relaxed, replace(linear, fallen_back="stayed inexact"), key=lambda tried: tried.error.max())


def _rounds(
    circuit: Circuit, soft: SoftConstraints, running: Flags, near: Point, sagging: Flags, *, cone: bool
) -> Checked:
    problem, prices = circuit.problem, soft.prices
    agreed_kw, holder = _AGREED_SHARE * problem.power_scale_kw, circuit.holders(running)
    tried: list[Checked] = []
    tightening, price = None, np.zeros(len(holder))
    for _ in range(_CONE_ROUNDS if cone else _LINEAR_ROUNDS):
        program = Program(problem.power_scale_kw, prices.energy, problem.check_deadline)
        lines = Lines(program, circuit, prices, near, holder, cone=cone)
        terminals = Terminals(program, circuit, lines, prices, near, running)
        lines.close()
        limits = Limits(program, circuit, lines, prices, near, sagging)
        if not cone:
            terminals.stay_near(near.operation, _STAYING_SHARE * 2 ** len(tried) * prices.energy)
        if tightening:
            lines.tighten(tightening)
        model = SiteModel(
            program, problem, soft, running, NetworkConnection(terminals.balance, limits.congested)
        )
        solution, (dispatch,) = solve_models(program, [model])
        dispatch.objective -= lines.penalty_cost(solution)
        voltage_pu = lines.voltage_pu(solution)
        near = circuit.point(terminals.operation(solution, voltage_pu))
        error = np.maximum(
            np.abs(near.mismatch_kva) / agreed_kw,
            np.abs(near.voltage_pu - voltage_pu).max(axis=0) / _AGREED_PU * (holder != DARK),
        )
        tried.append(
            Checked(
                circuit,
                dispatch,
                near,
                "cone" if cone else "linear",
                np.where(near.converged, error, np.inf),
                lines.bus_price(solution),
                terminals.lack_kva(solution),
                limits.at_lower_limit(solution),
                limits.broken(solution),
            )
        )
        if tried[-1].agrees:
            break
        if cone:
            burning = lines.fictitious_loss_kva(solution) > agreed_kw / 4
            price = np.where(burning, np.maximum(_PRICE_GROWTH * price, _FIRST_PRICE * prices.energy), price)
            tightening = Tightening(price, *lines.flows(solution))
    best = min(tried, key=lambda checked: checked.error.max())
    return replace(best, rounds=len(tried), repaired_steps=int((tried[0].error > 1).sum()))
