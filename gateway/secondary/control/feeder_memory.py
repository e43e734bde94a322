"""What control carries from tick to tick about its network. This module loads no solver."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from gateway.network.transitions import ProcessMeter

if TYPE_CHECKING:
    from gateway.network.operation import SiteFlow


@dataclass(frozen=True, slots=True)
class FeederMemory:
    """Empty on a site without a network."""

    flow: "SiteFlow | None" = field(default=None, compare=False)  # so that it is factored once
    # By bus: the estimate for the last commands, which is empty while the feeder is dark, and the part
    # of it by which the meters correct the model.
    voltage_pu: Mapping[str, float] = field(default_factory=dict)
    bias_pu: Mapping[str, float] = field(default_factory=dict)
    loss_kw: float = 0.0
    # By load: what it draws for each kW at nominal voltage, and the losses that its reading includes.
    draw: Mapping[str, float] = field(default_factory=dict)
    included_kw: Mapping[str, float] = field(default_factory=dict)
    watches: Mapping[str, ProcessMeter] = field(default_factory=dict)
    ceiling_kw: Mapping[str, float] = field(default_factory=dict)  # of the renewables held back for a limit

    def at_nominal(self, kw: Mapping[str, float]) -> Mapping[str, float]:
        """The same readings, with each load as it would be at 1 pu. Forecasts and plans count in that."""
        if not self.draw:
            return kw
        nominal = {
            name: max(0.0, kw[name] - self.included_kw.get(name, 0.0)) / draw
            for name, draw in self.draw.items()
            if name in kw
        }
        return {**kw, **nominal}
