"""A tie on real devices. Its meter says what flows, and the agreement says what may be commanded."""

from msgspec import structs

from gateway.secondary.actuation.overrides import Action
from gateway.secondary.actuation.setpoints import Setpoint
from gateway.secondary.alarms.alarm_list import Event
from gateway.secondary.estimation.estimator import PlantEstimate
from gateway.secondary.plant import TieReading
from gateway.secondary.supervisor.assets.adapter import AssetAdapter, Inputs, Outputs
from gateway.site.assets import Tie
from gateway.site.wiring import Wiring
from gateway.status import AssetStatus

_DEAD_BAND = 0.005  # of its rating


class TieAdapter(AssetAdapter):
    """Gives a tie's converter its set-point. Import is positive."""

    def __init__(self, table: Tie, wiring: Wiring, lag_s: float, *, controls: bool) -> None:
        super().__init__(table, wiring, lag_s, controls=controls)
        takes = table.device and "setpoint_kw" in wiring.models[table.device].levers
        self._device, self._dead_band_kw = table.device if takes else None, _DEAD_BAND * table.size
        self._reading, self._agreed_kw = TieReading(), 0.0

    def reading(self, inputs: Inputs, action: Action | None) -> TieReading:
        """What it brings, and what it takes or is owed."""
        self._agreed_kw = inputs.agreed_kw[self.name]
        self._reading = TieReading.of(inputs.estimate.measured_kw.get(self.name, 0.0), self._agreed_kw)
        return self._reading

    def command(self, inputs: Inputs, outputs: Outputs) -> list[Event]:
        """What was agreed, less what the site cannot give or take. With a load unseen, it is 0."""
        if self._agreed_kw > 0:
            kw = min(self._agreed_kw, max(0.0, outputs.room_kw))
            outputs.room_kw -= kw
        else:
            kw = max(self._agreed_kw, min(0.0, outputs.commands.kw[self.name] - self._reading.import_kw))
        if self._device:
            seen = all(load.name in inputs.estimate.measured_kw for load in outputs.situation.site.load)
            setpoint = Setpoint(kw if seen else 0.0, self._dead_band_kw)
            outputs.setpoints[self._device].setdefault("setpoint_kw", setpoint)
        return []

    def status(self, common: AssetStatus, estimate: PlantEstimate) -> AssetStatus:
        """Adds its agreed power."""
        return structs.replace(common, agreed_kw=self._agreed_kw)
