"""What the operator should know about a plan's tanks."""

from gateway.secondary.dispatch.plan import NOTICEABLE_PCT, Plan
from gateway.secondary.dispatch.problem import Problem


def tank_notes(plan: Plan, problem: Problem) -> list[str]:
    """Return notes on unavailable machines, levels outside the band, and missed end levels."""
    notes = []
    for store, now in zip(problem.site.tanks, problem.tank_states, strict=True):
        notes += [
            f'The {machine.title} of "{store.name}" is not available, so the plan does without it.'
            for machine, available in ((store.charger, now.can_charge), (store.discharger, now.can_discharge))
            if machine.rated_kw and not available
        ]
        if not store.soc_min_pct - NOTICEABLE_PCT <= now.soc_pct <= store.soc_max_pct + NOTICEABLE_PCT:
            notes.append(
                f'Tank "{store.name}" is at {now.soc_pct:.1f} %, outside its band of '
                f"{store.soc_min_pct:g} to {store.soc_max_pct:g} %."
            )
        short_pct = min(now.soc_pct, store.soc_max_pct) - plan.soc_pct[store.name][-1]
        if problem.site.dispatch.end_soc == "initial" and short_pct > NOTICEABLE_PCT:
            notes.append(
                f'Tank "{store.name}" ends {short_pct:.1f} points below its initial level: '
                "it cannot be reached without shedding load or at a sensible cost."
            )
    return notes
