"""Commitment on a network.

The gensets are committed as on one bus, for the load together with its losses. Where the network
then cannot serve the load within its limits, the prices at its buses say which genset would help
and when, and commitment runs again with a reward for that.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from msgspec import structs

from gateway.arrays import Flags, Floats
from gateway.dispatch.assets.part import Dispatch
from gateway.dispatch.feeder.checking import Checked, checked_dispatch
from gateway.dispatch.feeder.circuit import Circuit, Point
from gateway.dispatch.problem import Problem, column
from gateway.dispatch.single_bus import (
    best_dispatch,
    hedged,
    noise_kw,
    shed_by_load_kw,
    steered_dispatch,
    without_spill,
)
from gateway.dispatch.steering import Steering
from gateway.site.model import Battery, Genset

_RECOMMITS = 4
_USABLE_SHARE = 0.98  # of a kVA rating: its polygon, and the doubt in the estimated losses
_DEAR_TIMES = 2  # a bus price this many times a genset's cost asks for that genset
_REWARD_TIMES = 5  # its cost for a step at full load, and a start
S = TypeVar("S", Battery, Genset)


def dispatch_on_network(problem: Problem) -> tuple[Steering, Checked]:
    """Raises PlanningError, or InputError for the network's files."""
    circuit = Circuit(problem)
    _, blind = steered_dispatch(problem)
    loaded = _with_losses(circuit, circuit.estimate(blind.running, blind.kw))
    steering, blind = steered_dispatch(loaded)
    search = _Search(circuit, steering)
    return steering, search.sagging(search.recommitted(search.settled(loaded, blind), loaded, blind))


def _with_losses(circuit: Circuit, point: Point) -> Problem:
    """The same problem, with each load as its sources see it, and each source held to its kVA."""
    problem, served_kw, drawn_kw = circuit.problem, point.operation.served_kw, point.drawn_kva.real
    known = served_kw > noise_kw(problem)
    loss_share = point.loss_kw / np.maximum(drawn_kw.sum(axis=0), 0.05 * problem.power_scale_kw)
    factors = np.where(known, drawn_kw / np.where(known, served_kw, 1), 1) * (1 + loss_share)
    scenarios = dict(problem.forecast.scenarios_kw)
    for load, factor in zip(problem.site.load, factors.clip(0), strict=True):
        scenarios[load.name] = scenarios[load.name] * factor
    peak_kva = max(point.drawn_kva.sum(axis=0).tolist(), key=abs)
    holders = [source for row, source in enumerate(circuit.sources.values()) if row in point.operation.holder]

    def within_kva(source: S, *keys: str) -> S:
        factor = peak_kva.real / abs(peak_kva) if source in holders and peak_kva.real > 0 else 1.0
        least_kw = source.min_kw if isinstance(source, Genset) else 0.0
        most_kw = max(_USABLE_SHARE * factor * (source.rated_kva or np.inf), least_kw)
        return structs.replace(source, **{key: min(getattr(source, key), most_kw) for key in keys})

    site = structs.replace(
        problem.site,
        genset=tuple(within_kva(genset, "rated_kw") for genset in problem.site.genset),
        battery=tuple(within_kva(bank, "charge_kw", "discharge_kw") for bank in problem.site.battery),
    )
    return replace(problem, site=site, forecast=replace(problem.forecast, scenarios_kw=scenarios))


class _Search:
    def __init__(self, circuit: Circuit, steering: Steering) -> None:
        self._circuit, self._problem, self._steering = circuit, circuit.problem, steering
        self._noise_kw = 10 * noise_kw(circuit.problem)
        self._genset_bus = [circuit.placement.bus_of[genset.name] for genset in circuit.problem.site.genset]

    def settled(self, loaded: Problem, blind: Dispatch) -> Checked:
        """The network's dispatch for the commitment of `blind`, which was made for `loaded`."""
        site = self._problem.site
        shares = 1 - shed_by_load_kw(loaded, blind) / np.maximum(loaded.load_kw, 1e-12)
        served = {load.name: kw for load, kw in zip(site.load, shares * self._problem.load_kw, strict=True)}
        near = self._circuit.estimate(blind.running, blind.kw | served)
        return self._usable(blind, near, np.zeros(len(near.loss_kw), dtype=bool))

    def _usable(self, like: Dispatch, near: Point, sagging: Flags) -> Checked:
        problem, running = self._problem, like.running
        stored_kwh = sum(
            (bank.kwh(1) * like.soc_pct[bank.name] for bank in problem.site.battery), 0 * near.loss_kw
        )
        while True:
            steering = hedged(problem, self._steering, running, stored_kwh)
            checked = checked_dispatch(self._circuit, steering, running, near, sagging)
            spill_kw = checked.dispatch.spill_kw * (checked.dispatch.spill_kw > self._noise_kw)
            if not spill_kw.any():
                return checked
            running, near = (
                without_spill(problem, replace(checked.dispatch, spill_kw=spill_kw)),
                checked.point,
            )

    def _outage_kw(self, problem: Problem, dispatch: Dispatch) -> Floats:
        return shed_by_load_kw(problem, dispatch)[self._steering.prices.protected].sum(axis=0)

    def recommitted(self, first: Checked, loaded: Problem, blind: Dispatch) -> Checked:
        problem, gensets = self._problem, self._problem.site.genset
        expected_kw = self._outage_kw(loaded, blind)  # which no commitment would serve
        full_per_h = column(gensets, "full_load_cost_per_kwh") * column(gensets, "rated_kw")
        least_h = np.maximum(column(gensets, "min_run_min") / 60, problem.timeline.step_h)
        reward_per_h = (
            _REWARD_TIMES * (full_per_h * least_h + column(gensets, "start_cost")) / problem.timeline.step_h
        )
        best, last, tried = first, first, [blind.running]
        called = np.zeros_like(blind.running)
        for attempt in range(_RECOMMITS):
            short_kw = self._outage_kw(problem, last.dispatch) - expected_kw + np.abs(last.lack_kva)
            troubled = (short_kw > self._noise_kw) | last.beyond_limits
            worth = self._worth(last)
            if not (worth.any() and (troubled.any() or attempt == 0)):
                break
            # Unless a limit is the cause, the losses as they now stand may be all that commitment lacked.
            if attempt or (troubled & (last.beyond_limits | last.at_lower_limit)).any():
                called |= self._helpful(worth, troubled, short_kw)
            loaded = _with_losses(self._circuit, last.point)
            penalty = self._steering.running_penalty_per_h - reward_per_h * called
            blind = best_dispatch(loaded, replace(self._steering, running_penalty_per_h=penalty))
            if not any(np.array_equal(blind.running, running) for running in tried):
                tried.append(blind.running)
                last = self.settled(loaded, blind)
                best = min(best, last, key=lambda checked: (not checked.agrees, checked.dispatch.objective))
        return best

    def _worth(self, checked: Checked) -> Floats:
        """[genset, step]: by how much a kWh from a stopped genset would beat its cost, where that is plain."""
        cost = column(self._problem.site.genset, "full_load_cost_per_kwh")
        price = checked.bus_price[self._genset_bus]
        return (
            (price - cost)
            * (price > _DEAR_TIMES * cost)
            * ~(checked.dispatch.running | self._steering.barred)
        )

    def _helpful(self, worth: Floats, troubled: Flags, short_kw: Floats) -> Flags:
        """The best genset in each troubled step; if none can help there, in the steps before, to charge."""
        helps = worth.any(axis=0)
        steps = np.flatnonzero(troubled & helps)
        if not len(steps) and troubled.any():
            site = self._problem.site
            charge_kw = min(sum(bank.charge_kw for bank in site.battery), *(g.rated_kw for g in site.genset))
            count = 1 + int(2 * short_kw.clip(0).sum() / max(charge_kw, self._noise_kw))
            steps = np.flatnonzero(helps[: np.flatnonzero(troubled)[-1]])[-count:]
        called = np.zeros(worth.shape, dtype=bool)
        called[worth[:, steps].argmax(axis=0), steps] = True
        return called

    def sagging(self, firm: Checked) -> Checked:
        """A voltage a little low does less harm than a load switched off."""
        outage_kw = self._outage_kw(self._problem, firm.dispatch)
        steps = firm.at_lower_limit & (outage_kw > self._noise_kw)
        if not steps.any():
            return firm
        # Energy that holds the voltage in one step is lacking in another, so all such steps give way.
        steps = firm.at_lower_limit if self._problem.site.battery else steps
        operation = firm.point.operation
        served_kw = np.where(steps, self._problem.load_kw, operation.served_kw)
        other = self._usable(
            firm.dispatch, self._circuit.point(replace(operation, served_kw=served_kw)), steps
        )
        gain_kw = outage_kw.sum() - self._outage_kw(self._problem, other.dispatch).sum()
        return other if gain_kw > self._noise_kw and other.agrees >= firm.agrees else firm
