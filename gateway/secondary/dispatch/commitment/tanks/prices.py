"""The prices on a tank's energy that the backward pass is worked out for."""

import numpy as np

from gateway.common.arrays import Flags, Floats
from gateway.secondary.dispatch.problem import Problem, column
from gateway.secondary.dispatch.soft_constraints import SoftConstraints
from gateway.secondary.dispatch.tank import FUEL_CELL, Tank

# Of the price of the energy that it gives. Below 0, the tank is wanted as a sink.
_SHARES = np.array([-0.5, 0, 0.25, 0.5, 0.75, 1, 1.4, 2.5])
_SCARCE_SHARE = 1.4
_FINER_STEPS = np.array([-1, -0.6, -0.3, 0, 0.3, 0.6, 1])
_SAME_SHARE = 0.003  # prices that are closer tell nothing apart


def wide_prices(soft: SoftConstraints, tank: Tank) -> Floats:
    """Return rising prices per kWh in the tank, from below zero to above the dearest load's value."""
    worth = map(tank.worth_per_kwh, (tank.stored_kwh, tank.floor_kwh, tank.top_kwh))
    return _distinct(soft, tank, [*worth, *(_SHARES * _usual(soft, tank)), _dearest(soft, tank)])


def finer_prices(soft: SoftConstraints, tank: Tank, prices: Floats, used: Floats) -> Floats:
    """Return prices that lie closer together around the two that were `used` most."""
    places, counts = np.unique(np.searchsorted(prices, used), return_counts=True)
    most = places[np.argsort(-counts)[:2]]
    near = np.interp((most[:, None] + _FINER_STEPS).ravel(), np.arange(len(prices)), prices)
    return _distinct(soft, tank, [*prices[places], prices[0], 0.0, prices[-1], *near])


def few_prices(problem: Problem, soft: SoftConstraints, tank: Tank) -> Floats:
    """Return the value of the tank's energy now, with scarcity prices if a scenario could empty it.

    There is no price for a tank that overflows. To count on that would waste power that is at hand.
    """
    if problem.site.dispatch.end_soc == "initial":
        return wide_prices(soft, tank)
    net_kw = problem.demand_scenarios_kw.sum(axis=0) - problem.free_scenarios_kw.sum(axis=0)
    drawn_kwh = np.clip(net_kw, 0, tank.high_kw.max()).sum(axis=1).max() * tank.drawn_per_kw[FUEL_CELL]
    prices = [tank.worth_per_kwh(tank.stored_kwh)]
    if tank.stored_kwh - drawn_kwh < tank.floor_kwh:
        prices.append(_SCARCE_SHARE * _usual(soft, tank))
        firm_kw = (column(problem.site.genset, "rated_kw") * ~soft.barred).sum(axis=0)
        if (net_kw > firm_kw).any() or any(state.fuel_l is not None for state in problem.genset_states):
            prices.append(_dearest(soft, tank))
    return _distinct(soft, tank, prices)


def applicable_prices(problem: Problem, soft: SoftConstraints, tank: Tank, prices: Floats) -> Flags:
    """Return which of these prices apply to a path whose tank can still run its fuel cell.

    Under a forecast, the tank is not held back only because it will run out. That would buy energy now to buy
    less later, and later may bring wind. It is still kept for a load that nothing else could carry.
    """
    # Only a worth that is worked out from what it displaces keeps the fuel cell to the dear hours by itself.
    worked_out = problem.site.dispatch.end_soc == "valued" and tank.store.stored_value_per_kwh is None
    if problem.forecast.scenarios == 1 or not worked_out:
        return np.ones(len(prices), dtype=bool)
    return np.isin(prices, [tank.worth_per_kwh(tank.stored_kwh), _dearest(soft, tank)])


def _usual(soft: SoftConstraints, tank: Tank) -> float:
    return soft.prices.energy * tank.store.fuel_cell_efficiency


def _dearest(soft: SoftConstraints, tank: Tank) -> float:
    dearest_load = soft.prices.shed.max(initial=soft.prices.outage)
    return float(1.05 * dearest_load * tank.store.fuel_cell_efficiency)


def _distinct(soft: SoftConstraints, tank: Tank, prices: list[float]) -> Floats:
    """In rising order. Of those that are nearly the same, the first is kept."""
    rounded = np.round(np.array(prices) / (_SAME_SHARE * _usual(soft, tank)))
    return np.array(prices)[np.unique(rounded, return_index=True)[1]]
