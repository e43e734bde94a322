"""The control step. It is pure, so the same code serves an emulated year and a live plant."""

from gateway.secondary.control.decision import Decision
from gateway.secondary.control.memory import Memory, Now
from gateway.secondary.control.single_bus import decide_on_bus
from gateway.secondary.dispatch.plan import Plan
from gateway.secondary.plant import Snapshot
from gateway.site.model import Site


def decide(site: Site, snapshot: Snapshot, plan: Plan | None, memory: Memory, now: Now) -> Decision:
    """One tick's commands: from the plan while it holds, and otherwise from the site's rule."""
    if not site.network:
        return decide_on_bus(site, snapshot, plan, memory, now)
    from gateway.secondary.control.feeder.step import decide_on_feeder  # only such a site loads a solver here

    return decide_on_feeder(site, snapshot, plan, memory, now)
