"""The coordinator's side of a cluster's ties.

Both ends must hold the same schedule though either may be cut off at any moment. So an agreement
is never changed, only extended; and it is extended only after both ends have accepted the offer.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gateway.common.arrays import Floats
from gateway.forecast.forecast import Timeline
from gateway.secondary.dispatch.problem import Problem
from gateway.site.assets import Tie
from gateway.site.fleet import Coordinator, Line
from gateway.tertiary.planner.result import ClusterPlan, Link
from gateway.tertiary.protocol.gains import Gain, gains
from gateway.tertiary.protocol.messages import Answer, Curve, Promise, Report, Schedule
from gateway.tertiary.protocol.reports import problem_of

FORMAT = 1
Solve = Callable[[Mapping[str, Problem], Sequence[Link]], ClusterPlan]


@dataclass(frozen=True)
class Deal:
    """One tie's agreed and offered flow.

    It is measured where the power leaves, and is positive from the first site.
    """

    sites: tuple[str, str]
    efficiency: float
    flow: Promise
    offer_serial: int

    def seen_from(self, site: str) -> Promise:
        """Return the flow at this site's end, with import positive and after the losses."""
        inward_kw = np.array(self.flow.kw.values) * (-1 if site == self.sites[0] else 1)
        kw = np.where(inward_kw > 0, np.round(inward_kw * self.efficiency, 4), inward_kw) + 0.0
        curve = Curve(self.flow.kw.start_s, self.flow.kw.step_s, tuple(kw.tolist()))
        return Promise(curve, self.flow.agreed_until_s, self.flow.offered_until_s)


@dataclass(frozen=True)
class Negotiation:
    """The coordinator's stored state for one cluster: the offers and agreements on its ties."""

    serial: int = 0
    issued_s: int = 0
    planned_s: int = 0
    members: tuple[str, ...] = ()  # those in the last plan
    deals: dict[str, Deal] = field(default_factory=dict)
    gains: dict[str, Gain] = field(default_factory=dict)
    format: int = FORMAT

    def schedules(self) -> dict[str, Schedule]:
        """Return the schedule to send to each member that has a tie with a deal."""
        ties = {
            site: {name: deal.seen_from(site) for name, deal in self.deals.items() if site in deal.sites}
            for site in self.members
        }
        return {site: Schedule(site, self.issued_s, self.serial, own) for site, own in ties.items() if own}

    def replanned(
        self,
        settings: Coordinator,
        lines: Sequence[Line],
        reports: Mapping[str, Report],
        now_s: int,
        solve: Solve,
    ) -> "Negotiation":
        """Return the state with a new offer for each tie whose ends have both reported.

        Raises PlanningError.
        """
        step_s = settings.step_min * 60
        line = Timeline(now_s - now_s % step_s, step_s, settings.steps)
        standing = {name: deal for name, deal in self.deals.items() if deal.flow.agreed_until_s > now_s}
        links = [link for tie in lines if (link := _link(tie, reports, standing.get(tie.name), line))]
        problems = {site: problem_of(report, line) for site, report in reports.items()}
        plan = solve(problems, links)
        deals = {name: _running_out(deal) for name, deal in standing.items()}
        until_s = line.time_s(-(-(now_s + 60 * settings.firm_min - line.start_s) // step_s))
        for link in links:
            agreed_s = line.time_s(len(link.agreed_kw))
            flow = Promise(_curve(link, plan.flow_kw[link.name], line), agreed_s, max(agreed_s, until_s))
            deals[link.name] = Deal((link.first, link.second), link.efficiency, flow, self.serial + 1)
        found = gains(problems, plan, [tie for tie in lines if tie.name in plan.flow_kw])
        return Negotiation(
            self.serial + 1, max(now_s, self.issued_s), now_s, tuple(sorted(reports)), deals, found
        )

    def answered(self, answers: Mapping[str, Answer], now_s: int) -> "Negotiation":
        """Return the state in which each offer that both ends have accepted is agreed.

        `answers` has each site's latest.
        """
        deals = dict(self.deals)
        for name, deal in self.deals.items():
            ends = [answers.get(site) for site in deal.sites]
            # Until the next plan, every schedule repeats the same offer.
            accepted = all(
                a and deal.offer_serial <= a.serial <= self.serial and name in a.accepted for a in ends
            )
            if accepted and deal.flow.agreed_until_s < deal.flow.offered_until_s:
                until_s = deal.flow.offered_until_s
                deals[name] = replace(deal, flow=Promise(deal.flow.kw, until_s, until_s))
        if deals == self.deals:
            return self
        return replace(self, serial=self.serial + 1, issued_s=max(now_s, self.issued_s), deals=deals)


def _link(tie: Line, reports: Mapping[str, Report], deal: Deal | None, line: Timeline) -> Link | None:
    ends = [next((t for t in reports[s].tie if t.name == tie.name), None) for s in tie.sites if s in reports]
    if len(ends) < 2 or not (ends[0] and ends[1]):
        return None
    agreed_kw: tuple[float, ...] = ()
    if deal:
        if (deal.sites, deal.efficiency, deal.flow.kw.step_s) != (tie.sites, tie.efficiency, line.step_s):
            return None  # the file has changed: the old agreement runs out first
        agreed_kw = tuple(map(deal.flow.kw.at, range(line.start_s, deal.flow.agreed_until_s, line.step_s)))
    return replace(link_between(tie, ends[0], ends[1]), agreed_kw=agreed_kw[: line.steps])


def link_between(tie: Line, first: Tie, second: Tie) -> Link:
    """Return the planner's link for a tie, within the limits of the line and of both its ends."""
    forward_kw = min(tie.limit_kw, first.export_kw, second.import_kw / tie.efficiency)
    reverse_kw = min(tie.limit_kw, second.export_kw, first.import_kw / tie.efficiency)
    return Link(tie.name, *tie.sites, forward_kw, reverse_kw, tie.efficiency)


def _curve(link: Link, flow_kw: Floats, line: Timeline) -> Curve:
    values = Curve.over(line, np.clip(flow_kw, -link.reverse_kw, link.forward_kw)).values
    return Curve(line.start_s, line.step_s, (*link.agreed_kw, *values[len(link.agreed_kw) :]))


def _running_out(deal: Deal) -> Deal:
    """What is agreed, with no offer and no outlook."""
    kw, until_s = deal.flow.kw, deal.flow.agreed_until_s
    agreed = Curve(kw.start_s, kw.step_s, kw.values[: (until_s - kw.start_s) // kw.step_s])
    return replace(deal, flow=Promise(agreed, until_s, until_s))
