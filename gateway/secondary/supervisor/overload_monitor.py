"""The alarm for a line or transformer that stays over its rating."""

from collections.abc import Collection

import numpy as np

from gateway.secondary.alarms.alarm_list import Alarm
from gateway.secondary.alarms.delayed_alarm import DelayedAlarm
from gateway.secondary.alarms.table import Conditions
from gateway.secondary.estimation.estimator import PlantEstimate
from gateway.secondary.supervisor.supervisor import Outcome
from gateway.site.model import Site

_TOLERATED_SHARE, _FAR_SHARE = 0.05, 0.5  # over the rating; control works along it, and the model errs


class OverloadMonitor:
    """Watches each branch's current, by the power flow of the meters.

    Control's estimate would count on shedding a load that has no contactor.
    """

    def __init__(self, site: Site, alarms: Collection[Alarm]) -> None:
        from gateway.network.metered import MeteredFlow  # a site with no network loads no solver

        self._flow, self._controls = MeteredFlow(site), site.site.mode == "control"
        names = self._flow.feeder.branches.names
        self._alarm = DelayedAlarm("overload", names, alarms, tolerance=_TOLERATED_SHARE, far=_FAR_SHARE)

    def conditions(self, estimate: PlantEstimate, outcome: Outcome | None, tick_s: float) -> Conditions:
        """Return the overload alarm, if raised. Call it each tick."""
        branches = self._flow.feeder.branches
        if np.isinf(branches.max_current).all():
            return {}
        kvar = outcome.decision.commands.kvar if outcome and self._controls else {}
        point = self._flow.point(
            estimate.measured_kw, kvar, estimate.voltage_pu, on_grid=estimate.grid_available
        )
        loading = (point.current[:, 0] if point else np.nan) / branches.max_current
        return self._alarm.conditions(loading - 1, tick_s, lambda i: {"loading_pct": 100 * loading[i]})
