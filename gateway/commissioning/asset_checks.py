"""The commissioning checks of the kinds of asset that have their own."""

from collections.abc import Callable, Mapping
from typing import Any

from gateway.commissioning.finding import Finding
from gateway.commissioning.hydrogen_diagnosis import hydrogen_findings
from gateway.secondary.estimation.powers import Readings
from gateway.site.wiring import Wiring

# It takes the asset's table, the wiring, the latest readings, and each asset's metered kW.
AssetCheck = Callable[[Any, Wiring, Readings, Mapping[str, float]], list[Finding]]

ASSET_CHECKS: Mapping[str, AssetCheck] = {"hydrogen": hydrogen_findings}
