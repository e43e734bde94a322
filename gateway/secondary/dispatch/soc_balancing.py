"""What it is worth to bring the banks' states of charge together.

No bank may charge from another, so they meet only as energy passes through them. The convex
dispatch chooses which bank works. Commitment sees only the pool, and is asked to keep it working.
"""

from dataclasses import dataclass

import numpy as np

from gateway.secondary.dispatch.problem import Problem, column

_DEFAULT_SHARE = 0.01  # of the price of energy, per hour, for each kWh that a bank is off the mean
_APART_H = 50  # a kWh of balancing is worth this many hours of imbalance
_MOST_SHARE = 0.7  # of the price of energy; at 1, fuel would be burnt only to be stored and spilt
_CLOSE_ENOUGH_PCT = 1.0


@dataclass(frozen=True)
class SocBalancing:
    """The cost of unequal SoCs, and the reward for the throughput that evens them out."""

    cost_per_kwh_h: float = 0.0  # per kWh that a bank is off the mean, per hour
    needed_kwh: float = 0.0  # through the pool, either way, before the banks meet
    step_kwh: float = 0.0  # beyond this much in one step, the other banks must work too
    reward_per_kwh: float = 0.0


def soc_balancing(problem: Problem, energy_price: float) -> SocBalancing:
    """Return the balancing terms for this problem; all zero with one bank or with balancing off."""
    banks, dispatch = problem.site.battery, problem.site.dispatch
    if len(banks) < 2 or not dispatch.balancing:
        return SocBalancing()
    capacity = column(banks, "capacity_kwh")[:, 0]
    given = dispatch.balance_cost_per_h
    cost = _DEFAULT_SHARE * energy_price if given is None else given / float(capacity.mean())
    soc = 100 * problem.stored_kwh / capacity
    # A bank cannot follow the others beyond its own band.
    down_pct = soc - np.maximum(soc.min(), column(banks, "soc_min_pct")[:, 0])
    up_pct = np.minimum(soc.max(), column(banks, "soc_max_pct")[:, 0]) - soc
    needed_kwh = min(capacity @ np.maximum(pct - _CLOSE_ENOUGH_PCT, 0) / 100 for pct in (down_pct, up_pct))
    step_kwh = sum(bank.charge_kw + bank.discharge_kw for bank in banks) / 4 * problem.timeline.step_h
    return SocBalancing(cost, float(needed_kwh), step_kwh, min(_APART_H * cost, _MOST_SHARE * energy_price))
