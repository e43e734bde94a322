"""The soft terms that steer a plan but are not part of its cost.

Each wish about stored energy is a Target, which commitment and convex dispatch both understand.
They are soft because a hard limit on a measured state makes plans infeasible.
"""

from dataclasses import dataclass

import numpy as np

from gateway.arrays import Flags, Floats, Ints
from gateway.dispatch.full_charge import full_charge_step
from gateway.dispatch.pool import Pool, pooled
from gateway.dispatch.prices import Prices, reference_prices
from gateway.dispatch.problem import Problem, column

_BALANCE_SHARE = 0.01  # of the price of energy, per hour, for each kWh that a bank stands off the mean
_END_VALUE_SHARE = 0.97  # below 1, so that no genset runs only to fill the battery for after the plan
_TIE_BREAK = 1e-3  # of the price of energy


@dataclass(frozen=True)
class Target:
    """Each kWh below `kwh` at the end of one of `steps` costs `price`."""

    steps: Ints
    kwh: Floats  # [bank, step]; or one row, for the sum of all banks
    price: float


@dataclass(frozen=True)
class Steering:
    prices: Prices
    pool: Pool
    targets: tuple[Target, ...]
    barred: Flags  # [genset, step]
    running_penalty_per_h: Floats  # [genset, step]
    balance_cost_per_h: float
    full_charge_step: int | None


def steer(problem: Problem, *, firm: bool) -> Steering:
    """Firm steering holds reserve and quiet hours at a price that may outbid a load.

    Yielding steering never does; the planner turns to it when a firm plan sheds load.
    """
    prices, pool = reference_prices(problem), pooled(problem)
    line, site = problem.timeline, problem.site
    targets: list[Target] = []
    full_step = None
    if site.battery:
        per_step = prices.energy * line.step_h if firm else 0.04 * prices.outage / line.steps
        targets += [*_back_to_floor(problem, per_step), *_reserve(problem, pool, per_step)]
        targets += _end_of_horizon(problem, pool, prices)
        full_step = full_charge_step(problem, pool)
        if full_step is not None:
            price = 30 * prices.energy if firm else 0.04 * prices.outage
            targets.append(one_target(full_step, pool.top_kwh, price))
    balance = site.dispatch.balance_cost_per_h
    if balance is None:
        capacity = sum(bank.capacity_kwh for bank in site.battery) / max(1, len(site.battery))
        balance = _BALANCE_SHARE * prices.energy * capacity
    mean_outage_per_h = prices.outage * problem.load_kw[prices.protected].sum(axis=0).mean()
    noise_per_h = np.minimum(prices.energy * column(site.genset, "rated_kw"), 0.2 * mean_outage_per_h)
    return Steering(
        prices,
        pool,
        tuple(targets),
        problem.barred | (problem.quiet & ~problem.obliged & firm),
        problem.quiet * noise_per_h,
        balance,
        full_step,
    )


def can_yield(problem: Problem) -> bool:
    """Whether yielding steering differs from firm."""
    holds_energy = problem.site.battery and (
        problem.site.dispatch.reserve_pct > 0
        or problem.state.full_charge_overdue_h is not None
        or _back_to_floor(problem, 0.0)
    )
    return bool(holds_energy or (problem.quiet & ~problem.barred).any())


def one_target(step: int, kwh: float, price: float) -> Target:
    return Target(np.array([step]), np.array([[kwh]]), price)


def _floors_kwh(problem: Problem, above_pct: float = 0.0) -> Floats:
    banks = problem.site.battery
    return np.array([[bank.kwh(min(bank.soc_min_pct + above_pct, bank.soc_max_pct))] for bank in banks])


def _as_shared(problem: Problem, kwh: Floats) -> Floats:
    """Balancing moves energy between banks on purpose, so then only their sum can be held to a level."""
    return kwh.sum(axis=0, keepdims=True) if problem.site.dispatch.balancing else kwh


def _back_to_floor(problem: Problem, price: float) -> list[Target]:
    floors = _floors_kwh(problem)
    if (problem.stored_kwh >= floors[:, 0] - 1e-6 * problem.power_scale_kw).all():
        return []
    steps = np.arange(problem.timeline.steps)
    return [Target(steps, np.repeat(floors, len(steps), axis=1), price)]


def _reserve(problem: Problem, pool: Pool, price: float) -> list[Target]:
    if problem.site.dispatch.reserve_pct == 0:
        return []
    floors, levels = _floors_kwh(problem), _floors_kwh(problem, problem.site.dispatch.reserve_pct)
    # A reserve that is spent is refilled as the sun allows. Asking for it at once would start a
    # genset at dawn.
    reached = np.maximum.accumulate(np.maximum(pool.following_kwh(problem.net_load_kw), pool.stored_kwh))
    share = np.clip((reached - floors.sum()) / (levels - floors).sum(), 0, 1)
    if problem.net_load_kw.min() >= 0 or share[-1] < 1:
        share[problem.timeline.steps_in(12 * 60) :] = 1  # the sun will not do it
    kwh = _as_shared(problem, floors + share * (levels - floors))
    return [Target(np.arange(problem.timeline.steps), kwh, price)]


def end_levels_kwh(problem: Problem) -> Floats:
    """What `end_soc = "initial"` asks for: the present energy, brought into each bank's band."""
    ceilings = np.array([[bank.kwh(bank.soc_max_pct)] for bank in problem.site.battery])
    return _as_shared(problem, np.clip(problem.stored_kwh[:, None], _floors_kwh(problem), ceilings))


def _end_of_horizon(problem: Problem, pool: Pool, prices: Prices) -> list[Target]:
    last = problem.timeline.steps - 1
    targets = [one_target(last, pool.top_kwh, _TIE_BREAK * prices.energy)]  # store rather than curtail
    if problem.site.dispatch.end_soc == "initial":
        efficiency = min(bank.discharge_efficiency for bank in problem.site.battery)
        targets.append(Target(np.array([last]), end_levels_kwh(problem), 0.85 * prices.outage * efficiency))
    elif problem.site.dispatch.end_soc == "valued":
        levels = _useful_levels_kwh(problem, pool)
        price = _END_VALUE_SHARE * _stored_value(problem, pool, prices) / len(levels)
        targets += [one_target(last, level, price) for level in levels.tolist() if price > 0]
    return targets


def _stored_value(problem: Problem, pool: Pool, prices: Prices) -> float:
    """A stored kWh is worth what it saves, or what it costs to replace if that is less."""
    site = problem.site
    usable = [genset for genset, barred in zip(site.genset, problem.barred, strict=True) if not barred.all()]
    replacing = [genset.full_load_cost_per_kwh for genset in usable]
    typical_kw = max(float(problem.load_kw.sum(axis=0).mean()), 1e-9)
    saving = []
    for genset in usable:
        kw = min(max(typical_kw, genset.min_kw), genset.rated_kw)
        saving.append(genset.litres_per_h(kw) * genset.fuel_price_per_l / min(kw, typical_kw))
    if site.grid and site.grid.import_kw > 0:
        tariff = [price for _, price in site.grid.import_price_per_kwh]
        replacing.append(min(tariff))
        saving.append(max(tariff))
    saved = min([*saving, 0.5 * prices.outage]) - pool.wear_cost_per_kwh
    return min([saved * pool.discharge_efficiency, *(cost / pool.charge_efficiency for cost in replacing)])


def _useful_levels_kwh(problem: Problem, pool: Pool) -> Floats:
    """Per scenario, the energy above which more would only push out the following day's sun.

    The day after the plan is taken to repeat the plan's last.
    """
    day = problem.timeline.steps_in(24 * 60)
    if problem.timeline.steps < day:
        return np.array([pool.top_kwh])
    net_kw = (problem.load_scenarios_kw.sum(axis=0) - problem.renewable_scenarios_kw.sum(axis=0))[:, -day:]
    gained = pool.gain_kwh(np.clip(net_kw, -pool.charge_kw[-1], pool.discharge_kw[-1])).cumsum(axis=1)
    leaves_room = pool.top_kwh - np.maximum(gained.max(axis=1), 0)
    reserve = _floors_kwh(problem, problem.site.dispatch.reserve_pct).sum()
    before_peak = np.arange(day) <= gained.argmax(axis=1)[:, None]
    reaches_sun = reserve - np.minimum(gained * before_peak, 0).min(axis=1)
    return np.minimum(np.maximum(leaves_room, reaches_sun), pool.top_kwh)
