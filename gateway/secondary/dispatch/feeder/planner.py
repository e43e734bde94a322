"""Commitment on a network.

The gensets are committed as on one bus, for the load together with its losses. Where the network
then cannot serve the load within its limits, the prices at its buses say which genset would help
and when, and commitment runs again with a reward for that.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gateway.common.arrays import Flags, Floats
from gateway.common.errors import PlanningError
from gateway.network.operation import Point
from gateway.secondary.dispatch.assets.part import Dispatch
from gateway.secondary.dispatch.feeder.checking import Checked, checked_dispatch
from gateway.secondary.dispatch.feeder.circuit import Circuit
from gateway.secondary.dispatch.feeder.loading import with_losses
from gateway.secondary.dispatch.problem import Problem, column
from gateway.secondary.dispatch.single_bus import (
    best_dispatch,
    dispatch_on_bus,
    hedged,
    noise_kw,
    unserved_by_row_kw,
    without_spill,
)
from gateway.secondary.dispatch.soft_constraints import SoftConstraints, can_relax, soft_constraints_for

_RECOMMITS = 4
_ENOUGH_ROUNDS = 16  # of solving and checking; past this many, no other commitment is tried
_NEAREST_SHARE = 0.6  # of the price of an outage
_REACTIVE_SHARE = 0.6  # the kvar that a genset gives with each kW
_TOLERANCE_SHARE = 0.02  # of an outage: it is weighed with estimated losses
_DEAR_TIMES = 2  # a bus price this many times a genset's cost asks for that genset
_REWARD_TIMES = 5  # its cost for a shortest run at full load, with the start
_BROKEN_SHARE = 0.1  # between commitments, a step outside the limits weighs as shedding this of the load


def dispatch_on_network(problem: Problem) -> tuple[SoftConstraints, Checked]:
    """Return the best checked dispatch, and the soft constraints used. Raises PlanningError."""
    circuit = Circuit(problem)
    _, blind = dispatch_on_bus(problem)
    loaded = with_losses(circuit, circuit.estimate(blind.running, blind.kw))
    soft, blind = dispatch_on_bus(loaded)
    search = _Search(circuit, soft)
    best = search.best(loaded, blind)
    # As on one bus, reserve and quiet hours give way to a load that only the network leaves short.
    if search.adds_outage(best, loaded, blind) and can_relax(problem):
        with suppress(PlanningError):
            relaxed = soft_constraints_for(loaded, firm=False)
            other = _Search(circuit, relaxed).best(loaded, best_dispatch(loaded, relaxed))
            if other.usable and search.adds_outage(best, problem, other.dispatch):
                return relaxed, other
    return soft, best


def _same_machines(first: Dispatch, second: Dispatch) -> bool:
    return np.array_equal(first.running, second.running) and np.array_equal(first.modes, second.modes)


def _allowing_losses(soft: SoftConstraints) -> SoftConstraints:
    """Return the soft constraints with the targets' prices capped.

    A price on stored energy just below a load's would otherwise shed a load at the end of a long line.
    """
    outage = soft.prices.outage
    targets = (
        replace(
            target,
            price=np.where(
                target.price < outage, np.minimum(target.price, _NEAREST_SHARE * outage), target.price
            ),
        )
        for target in soft.targets
    )
    return replace(soft, targets=tuple(targets))


class _Search:
    def __init__(self, circuit: Circuit, soft: SoftConstraints) -> None:
        self._circuit, self._problem, self._soft = circuit, circuit.problem, _allowing_losses(soft)
        self._noise_kw = 10 * noise_kw(circuit.problem)
        self._genset_bus = [circuit.placement.bus_of[genset.name] for genset in circuit.problem.site.genset]
        self._rounds = 0
        self._spilled = np.zeros_like(soft.barred)  # where a genset's least output had nowhere to go

    def best(self, loaded: Problem, blind: Dispatch) -> Checked:
        """From the commitment of `blind`, which was made for `loaded`."""
        expected_kw = self._outage_kw(loaded, blind)  # which no commitment would serve
        firm, best = self._tried(loaded, blind)
        tried, called = [blind], np.zeros_like(blind.running)
        with suppress(PlanningError):  # there is a plan by now, and time may run out
            for attempt in range(_RECOMMITS):
                short_kw = self._outage_kw(self._problem, firm.dispatch) - expected_kw + np.abs(firm.lack_kva)
                troubled, worth = (short_kw > self._noise_kw) | firm.beyond_limits, self._worth(firm)
                if self._rounds > _ENOUGH_ROUNDS or not (worth.any() and (troubled.any() or attempt == 0)):
                    break
                # Unless a limit is the cause, the losses as they now stand may be all that commitment lacked.
                if attempt or (troubled & (firm.beyond_limits | firm.at_lower_limit)).any():
                    called |= self._helpful(worth, troubled, short_kw)
                loaded = with_losses(self._circuit, firm.point)
                blind = best_dispatch(loaded, self._with_rewards(called))
                if not any(_same_machines(blind, other) for other in tried):
                    tried.append(blind)
                    firm, other = self._tried(loaded, blind)
                    best = min(best, other, key=self._rank)
        return best

    def adds_outage(self, checked: Checked, problem: Problem, other: Dispatch) -> bool:
        more_kw = self._outage_kw(self._problem, checked.dispatch) - self._outage_kw(problem, other)
        return bool(more_kw.sum() > self._noise_kw + _TOLERANCE_SHARE * self._outage_kw(problem, other).sum())

    def _rank(self, checked: Checked) -> tuple[bool, float]:
        problem = self._problem
        per_step = _BROKEN_SHARE * self._soft.prices.outage * problem.power_scale_kw * problem.timeline.step_h
        return not checked.usable, checked.dispatch.objective + per_step * checked.beyond_limits.sum()

    def _with_rewards(self, called: Flags) -> SoftConstraints:
        """Return the soft constraints with a reward for running in the `called` steps."""
        soft, gensets, hours = self._soft, self._problem.site.genset, self._problem.timeline.step_h
        full_per_h = column(gensets, "full_load_cost_per_kwh") * column(gensets, "rated_kw")
        run_cost = full_per_h * np.maximum(column(gensets, "min_run_min") / 60, hours) + column(
            gensets, "start_cost"
        )
        penalty_per_h = soft.running_penalty_per_h - _REWARD_TIMES * run_cost / hours * called
        return replace(soft, barred=soft.barred | self._spilled, running_penalty_per_h=penalty_per_h)

    def _tried(self, loaded: Problem, blind: Dispatch) -> tuple[Checked, Checked]:
        """The dispatch that holds the voltage band at any price, and the one to use."""
        problem, running = self._problem, blind.running
        shares = 1 - unserved_by_row_kw(loaded, blind)[: len(loaded.load_kw)] / np.maximum(
            loaded.load_kw, 1e-12
        )
        served = {load.name: kw for load, kw in zip(problem.site.load, shares * problem.load_kw, strict=True)}
        near = self._circuit.estimate(running, blind.kw | served)
        stored_kwh = sum((b.kwh(1) * blind.soc_pct[b.name] for b in problem.site.battery), 0 * near.loss_kw)
        while True:
            soft = hedged(problem, replace(self._soft, modes=blind.modes), running, stored_kwh)
            firm = self._checked(soft, running, near, np.zeros(len(stored_kwh), dtype=bool))
            chosen = self._sagging(firm, soft)
            spill_kw = chosen.dispatch.spill_kw * (chosen.dispatch.spill_kw > self._noise_kw)
            if not spill_kw.any():
                return firm, chosen
            fewer = without_spill(problem, replace(chosen.dispatch, spill_kw=spill_kw))
            self._spilled |= running & ~fewer & (spill_kw > 0)
            running, near = fewer, firm.point

    def _checked(self, soft: SoftConstraints, running: Flags, near: Point, sagging: Flags) -> Checked:
        checked = checked_dispatch(self._circuit, soft, running, near, sagging)
        self._rounds += checked.rounds
        return checked

    def _sagging(self, firm: Checked, soft: SoftConstraints) -> Checked:
        """Return the dispatch with a low voltage allowed, if that sheds or spills less; otherwise `firm`."""

        def harm_kw(checked: Checked) -> Floats:
            return self._outage_kw(self._problem, checked.dispatch) + checked.dispatch.spill_kw

        harmed = harm_kw(firm) > self._noise_kw
        if not (harmed & firm.at_lower_limit).any():
            return firm
        # Stored energy that holds the voltage in one step is lacking in another.
        steps = firm.at_lower_limit & (harmed | bool(self._problem.site.battery))
        other = self._checked(soft, firm.dispatch.running, firm.point, steps)
        gained = (harm_kw(firm) - harm_kw(other)).sum() > self._noise_kw
        return other if gained and other.usable >= firm.usable else firm

    def _outage_kw(self, problem: Problem, dispatch: Dispatch) -> Floats:
        return unserved_by_row_kw(problem, dispatch)[self._soft.prices.protected].sum(axis=0)

    def _worth(self, checked: Checked) -> Floats:
        """[genset, step]: by how much a stopped genset's kWh would beat its cost, where that is plain."""
        cost = column(self._problem.site.genset, "full_load_cost_per_kwh")
        reactive = np.array([g.voltage_control is not None for g in self._problem.site.genset]).reshape(-1, 1)
        price = checked.bus_price[self._genset_bus]
        price = price.real + _REACTIVE_SHARE * reactive * np.abs(price.imag)
        return (
            (price - cost)
            * (price > _DEAR_TIMES * cost)
            * ~(checked.dispatch.running | self._soft.barred | self._spilled)
        )

    def _helpful(self, worth: Floats, troubled: Flags, short_kw: Floats) -> Flags:
        """The best genset in each troubled step; if none can help there, in the steps before, to charge."""
        helps = np.any(worth > 0, axis=0)
        steps = np.flatnonzero(troubled & helps)
        if not len(steps) and troubled.any():
            site = self._problem.site
            charge_kw = min(sum(bank.charge_kw for bank in site.battery), *(g.rated_kw for g in site.genset))
            count = 1 + int(2 * short_kw.clip(0).sum() / max(charge_kw, self._noise_kw))
            steps = np.flatnonzero(helps[: np.flatnonzero(troubled)[-1]])[-count:]
        called = np.zeros(worth.shape, dtype=bool)
        called[worth[:, steps].argmax(axis=0), steps] = True
        return called
