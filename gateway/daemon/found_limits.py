"""Stored limits that a device was found with, against what the site file implies.

The gateway never raises a limit above the value that it found. After a crash and the loss of its store,
that value may be its own last command.
"""

from collections.abc import Mapping

from firmware_bridge.device import LeverName
from gateway.secondary.alarms.table import Conditions, condition
from gateway.site.model import Site

# Under this share of the implied value, a limit is far too low. A genset's charge leaves room for the load.
_LOW_SHARE: Mapping[LeverName, float] = {
    "genset_limit_kw": 0.6,
    "max_charge_kw": 0.6,
    "genset_charge_kw": 0.2,
}
_NEAR_ZERO_SHARE = 0.05
_DRIFT_SHARE = 0.15  # a current limit reads as kW, which moves with the voltage
_STEADY_S = 60


def implied_limits_kw(site: Site, device: str) -> dict[LeverName, float]:
    """Return what the site file's ratings imply for the limits of a battery's device."""
    banks = [bank for bank in site.battery if bank.device == device]
    charge_kw = sum(bank.charge_kw for bank in banks)
    implied: dict[LeverName, float] = {"max_charge_kw": charge_kw}
    if banks and site.genset:
        share = sum(bank.size for bank in banks) / sum(bank.size for bank in site.battery)
        genset_kw = share * min(genset.rated_kw for genset in site.genset)
        implied["genset_charge_kw"] = min(genset_kw, charge_kw)
        implied["genset_limit_kw"] = min(genset_kw, charge_kw + sum(bank.discharge_kw for bank in banks))
    return {lever: kw for lever, kw in implied.items() if kw > 0}


class FoundLimits:
    """One device's stored limits that are far too low. Times are on the site's clock."""

    def __init__(self, device: str) -> None:
        self._device = device
        self.implied_kw: Mapping[LeverName, float] = {}
        self.shares_input = False  # with a grid, whose limit may be the one that is shown
        self._low: Mapping[LeverName, tuple[float, float]] = {}  # found and expected; replaced whole
        self._low_s: dict[LeverName, float] = {}

    def shown(self, lever: LeverName, kw: float, now_s: float) -> None:
        """Take a reading of a limit that the gateway does not hold."""
        implied_kw = self.implied_kw.get(lever, 0.0)
        in_doubt = self.shares_input and lever == "genset_limit_kw"
        if in_doubt or not 0 <= kw < _LOW_SHARE.get(lever, 0.0) * implied_kw:
            self.forget(lever)
        elif now_s - self._low_s.setdefault(lever, now_s) >= _STEADY_S:
            self._low = {**self._low, lever: (kw, implied_kw)}

    def written(self, lever: LeverName, asked_kw: float, standing_kw: float, dead_band: float) -> None:
        """Take the result of a write. One that fell short of what was asked shows the limit as found."""
        expected_kw = self.implied_kw.get(lever, asked_kw)
        if standing_kw >= _LOW_SHARE.get(lever, _NEAR_ZERO_SHARE) * expected_kw > 0:
            self.forget(lever)
        elif expected_kw and standing_kw < (1 - _DRIFT_SHARE) * asked_kw - dead_band / 2:
            self._low = {**self._low, lever: (standing_kw, expected_kw)}

    def was_raised(self, lever: LeverName, kw: float) -> bool:
        """Whether this reading of a low limit is above what the gateway can have written."""
        if lever not in self._low:
            return False
        found_kw, expected_kw = self._low[lever]
        return kw > (1 + _DRIFT_SHARE) * found_kw + _NEAR_ZERO_SHARE * expected_kw

    def forget(self, lever: LeverName) -> None:
        """End the alarm about this limit."""
        self._low_s.pop(lever, None)
        if lever in self._low:
            self._low = {other: low for other, low in self._low.items() if other != lever}

    def conditions(self) -> Conditions:
        """Return an alarm condition for each low limit. Any thread may call it."""
        found: Conditions = {}
        for lever, (kw, expected_kw) in self._low.items():
            found |= condition("setting", self._device, lever, kw=kw, expected_kw=expected_kw)
        return found
