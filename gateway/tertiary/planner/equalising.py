"""Equalising the sites' states of charge: a small penalty for each kWh off the cluster's mean."""

from collections.abc import Mapping

import numpy as np

from gateway.secondary.dispatch.assets.battery import Batteries
from gateway.secondary.dispatch.convex import SiteModel
from gateway.secondary.dispatch.program import Program
from gateway.tertiary.planner.member import Members, energy_price

_APART_SHARE = 0.004  # of the price of energy, per hour, for each kWh that a site stands off the mean


def add_equalising_penalty(program: Program, members: Members, models: Mapping[str, SiteModel]) -> None:
    """Add the penalty on each site's distance from the cluster's mean SoC to the program."""
    capacity_kwh = _capacities_kwh(members)
    if len(capacity_kwh) < 2:
        return
    nothing, price = np.zeros(next(iter(members.values())).problem.timeline.steps), _price(members)
    total, summed = program.variables(nothing - np.inf, np.inf), program.equal.open(nothing)
    program.equal.add(summed, total, -1.0)
    for name, own_kwh in capacity_kwh.items():
        energy = next(part.energy for part in models[name].parts if isinstance(part, Batteries))
        program.equal.add(summed, energy)
        rows = program.at_most.open(nothing)
        program.at_most.add(rows, total, own_kwh / sum(capacity_kwh.values()))
        program.at_most.add(rows, energy, -1.0)
        program.at_most.add(rows, program.variables(nothing, np.inf, price), -1.0)


def equalising_penalty_alone(members: Members) -> float:
    """Return the penalty that `add_equalising_penalty` puts on the plans that the sites make alone."""
    capacity_kwh = _capacities_kwh(members)
    if len(capacity_kwh) < 2:
        return 0.0
    stored_kwh = np.array(
        [
            sum(bank.capacity_kwh * member.alone.soc_pct[bank.name] / 100 for bank in banks)
            for member in members.values()
            if (banks := member.problem.site.battery)
        ]
    )
    shares = np.array([*capacity_kwh.values()])[:, None] / sum(capacity_kwh.values())
    return _price(members) * float(np.maximum(shares * stored_kwh.sum(axis=0) - stored_kwh, 0).sum())


def _capacities_kwh(members: Members) -> dict[str, float]:
    return {
        name: sum(bank.capacity_kwh for bank in member.problem.site.battery)
        for name, member in members.items()
        if member.problem.site.battery
    }


def _price(members: Members) -> float:
    """The distances above and below the mean sum to the same, so those below are counted twice."""
    return 2 * _APART_SHARE * energy_price(members) * next(iter(members.values())).problem.timeline.step_h
