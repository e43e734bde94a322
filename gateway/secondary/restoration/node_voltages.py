"""On a network each bank's node has a voltage of its own, to hold or to leave be."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from firmware_bridge.portable.droop import MOST_V_OFFSET, clamp
from gateway.secondary.estimation.estimator import PlantEstimate
from gateway.secondary.plant import Commands
from gateway.site.assets import Battery
from gateway.site.model import Site

_MOST_TARGET = 0.05  # of nominal; restoration may add as much again
_FOLLOWS_S = 5.0


@dataclass(frozen=True, slots=True)
class Aim:
    offset_v: float  # where the voltage should be, from nominal
    seen_v: float | None  # at the banks that hold it; None leaves that to all the nodes


class NodeVoltages:
    def __init__(self, site: Site, banks: Sequence[Battery]) -> None:
        self._names, self._nominal_v = [bank.name for bank in banks], site.ac.voltage_v
        self._unplanned_pu = site.network.slack_voltage_pu if site.network else 1.0
        self.own_v: dict[str, float] = {}  # the offsets of the banks that are given a reactive power

    def aim(self, estimate: PlantEstimate, commands: Commands) -> Aim:
        """The plan's voltage for the banks that are left to hold it."""
        holders = [name for name in self._names if name not in commands.kvar] or self._names
        told = [name for name in holders if name in commands.voltage_pu]
        wanted_pu = fmean(commands.voltage_pu[name] for name in told) if told else self._unplanned_pu
        seen_pu = [estimate.voltage_pu[name] for name in told or holders if name in estimate.voltage_pu]
        return Aim(
            clamp(wanted_pu - 1, -_MOST_TARGET, _MOST_TARGET) * self._nominal_v,
            fmean(seen_pu) * self._nominal_v if seen_pu else None,
        )

    def follow(
        self, estimate: PlantEstimate, commands: Commands, common_v: float, step_s: float, *, held: bool
    ) -> None:
        """Centred on its own terminals, a bank's droop leaves it at its reactive set-point.

        That needs something else to hold the voltage: another bank, or what `held` says.
        """
        told = [name for name in self._names if name in commands.kvar]
        followers = told if held or len(told) < len(self._names) else []
        gain, before = min(1.0, step_s / _FOLLOWS_S), self.own_v
        self.own_v = {}
        for name in estimate.voltage_pu.keys() & followers:
            wanted_v = clamp(estimate.voltage_pu[name] - 1, -MOST_V_OFFSET, MOST_V_OFFSET) * self._nominal_v
            self.own_v[name] = (1 - gain) * before.get(name, common_v) + gain * wanted_v
