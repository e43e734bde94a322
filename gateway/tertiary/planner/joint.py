"""All sites of a cluster in one linear program, with each machine's on and off already decided."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import geometric_mean

import numpy as np

from gateway.secondary.dispatch.assets.load import Loads
from gateway.secondary.dispatch.convex import SiteModel, solve_models
from gateway.secondary.dispatch.program import Program
from gateway.secondary.dispatch.single_bus import unserved_by_row_kw
from gateway.tertiary.planner.equalising import add_equalising_penalty, equalising_penalty_alone
from gateway.tertiary.planner.member import Joint, Member, Members, Modes, Running
from gateway.tertiary.planner.result import Link
from gateway.tertiary.planner.ties import Ties, delivery_reward, non_delivery_penalty


def dispatch_jointly(
    members: Members, links: Sequence[Link], running: Running, modes: Modes, *, equalise: bool
) -> Joint:
    """Return the cheapest dispatch of all sites and ties for this commitment. Raises PlanningError."""
    problems = [member.problem for member in members.values()]

    def check_deadlines() -> None:
        for problem in problems:
            problem.check_deadline()

    scale_kw = geometric_mean(problem.power_scale_kw for problem in problems)
    scale_price = max(member.soft.prices.energy for member in members.values())
    program = Program(scale_kw, scale_price, check_deadlines)
    models = {
        name: SiteModel(program, m.problem, replace(m.soft, modes=modes[name]), running[name])
        for name, m in members.items()
    }
    ties = Ties(program, members, links, {name: model.bus for name, model in models.items()})
    _protect_loads(program, members, links, models)
    if equalise:
        add_equalising_penalty(program, members, models)
    solution, dispatches = solve_models(program, list(models.values()))
    while ties.tighten(solution):
        solution, dispatches = solve_models(program, list(models.values()))
    # Each dispatch holds the whole program's objective, plus what its own commitment costs.
    committed = sum(dispatch.objective - solution.objective for dispatch in dispatches)
    return Joint(
        solution.objective + committed + non_delivery_penalty(members, links),
        dict(zip(members, dispatches, strict=True)),
        ties.flow_kw(solution),
        {name: model.bus.price(solution) for name, model in models.items()},
    )


def joint_without_ties(members: Members, links: Sequence[Link], *, equalise: bool) -> Joint:
    """Return the sites' own dispatches with idle ties, under the joint objective.

    It takes no solve, and so has no prices.
    """
    steps = next(iter(members.values())).problem.timeline.steps
    return Joint(
        sum(member.alone.objective for member in members.values())
        + non_delivery_penalty(members, links)
        + (equalising_penalty_alone(members) if equalise else 0.0),
        {name: member.alone for name, member in members.items()},
        {link.name: np.zeros(steps) for link in links},
        {},
    )


def _protect_loads(
    program: Program, members: Members, links: Sequence[Link], models: Mapping[str, SiteModel]
) -> None:
    """Penalise a site for shedding more protected load than it would alone.

    The price is the most that a kWh can earn anywhere in the cluster.
    """
    most = max(map(_most_worth, members.values())) + sum(delivery_reward(members, link) for link in links)
    for name, member in members.items():
        prices = member.soft.prices
        shed = next(part.shed for part in models[name].parts if isinstance(part, Loads))[prices.protected]
        surcharge = max(0.0, most - prices.outage) * member.problem.timeline.step_h
        alone_kw = unserved_by_row_kw(member.problem, member.alone)[prices.protected].sum(axis=0)
        short = alone_kw > 0
        program.cost[shed[:, ~short]] += surcharge  # the usual case, which needs no row
        rows = program.at_most.open(alone_kw[short])
        program.at_most.add(rows, shed[:, short])
        program.at_most.add(rows, program.variables(np.zeros(len(rows)), np.inf, surcharge), -1.0)


def _most_worth(member: Member) -> float:
    """Return the most that a kWh is worth to this site: served, sold, not bought, or stored."""
    problem, soft = member.problem, member.soft
    return max(
        float(soft.prices.shed.max(initial=0)),
        float(np.maximum(problem.import_price, problem.export_price).max()),
        sum(float(np.broadcast_to(target.price, target.steps.shape).sum()) for target in soft.targets),
        *(tank.end_price.sum() / tank.store.output_efficiency for tank in soft.tanks),
        *(genset.marginal_cost_per_kwh for genset in problem.site.genset),
    )
