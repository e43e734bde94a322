"""All sites of a cluster in one linear program, with each machine's on and off already decided."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import geometric_mean

import numpy as np

from gateway.secondary.dispatch.assets.load import Loads
from gateway.secondary.dispatch.convex import SiteModel, solve_models
from gateway.secondary.dispatch.program import Program
from gateway.secondary.dispatch.single_bus import unserved_by_row_kw
from gateway.tertiary.planner.equalising import cost_of_standing_apart, draw_together
from gateway.tertiary.planner.member import Joint, Member, Members, Modes, Running
from gateway.tertiary.planner.result import Link
from gateway.tertiary.planner.ties import Ties, cost_of_breaking_promises, promise_price


def dispatch_jointly(
    members: Members, links: Sequence[Link], running: Running, modes: Modes, *, equalise: bool
) -> Joint:
    """Raises PlanningError."""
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
        draw_together(program, members, models)
    solution, dispatches = solve_models(program, list(models.values()))
    while ties.tighten(solution):
        solution, dispatches = solve_models(program, list(models.values()))
    # Each dispatch holds the whole program's objective, plus what its own commitment costs.
    committed = sum(dispatch.objective - solution.objective for dispatch in dispatches)
    return Joint(
        solution.objective + committed + cost_of_breaking_promises(members, links),
        dict(zip(members, dispatches, strict=True)),
        ties.flow_kw(solution),
        {name: model.bus.price(solution) for name, model in models.items()},
    )


def standing_alone(members: Members, links: Sequence[Link], *, equalise: bool) -> Joint:
    """Idle ties, under the same objective. It takes no solve, and so has no prices."""
    steps = next(iter(members.values())).problem.timeline.steps
    return Joint(
        sum(member.alone.objective for member in members.values())
        + cost_of_breaking_promises(members, links)
        + (cost_of_standing_apart(members) if equalise else 0.0),
        {name: member.alone for name, member in members.items()},
        {link.name: np.zeros(steps) for link in links},
        {},
    )


def _protect_loads(
    program: Program, members: Members, links: Sequence[Link], models: Mapping[str, SiteModel]
) -> None:
    """To shed more protected load than when alone costs as much as a kWh can earn anywhere in the cluster."""
    most = max(map(_most_worth, members.values())) + sum(promise_price(members, link) for link in links)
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
    """Of one kWh to this site: served, sold, not bought, or stored towards every target at once."""
    problem, soft = member.problem, member.soft
    return max(
        float(soft.prices.shed.max(initial=0)),
        float(np.maximum(problem.import_price, problem.export_price).max()),
        sum(float(np.broadcast_to(target.price, target.steps.shape).sum()) for target in soft.targets),
        *(tank.end_price.sum() / tank.store.output_efficiency for tank in soft.tanks),
        *(genset.marginal_cost_per_kwh for genset in problem.site.genset),
    )
