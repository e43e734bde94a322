"""One hydrogen plant on real devices: what each machine was asked, whether it obeys, and its levers."""

import math
from dataclasses import dataclass
from typing import Self

from msgspec import structs

from gateway.secondary.actuation.overrides import Action
from gateway.secondary.actuation.setpoints import Setpoint
from gateway.secondary.alarms.alarm_list import Event
from gateway.secondary.alarms.table import Conditions, condition
from gateway.secondary.control.decision import Decision
from gateway.secondary.estimation.estimator import PlantEstimate
from gateway.secondary.estimation.powers import Readings
from gateway.secondary.plant import TankReading
from gateway.secondary.supervisor.assets.adapter import AssetAdapter, Inputs, Outputs
from gateway.site.hydrogen import MACHINES, Hydrogen, HydrogenMode, in_words, mode_at
from gateway.site.hydrogen_wiring import HydrogenWiring
from gateway.site.wiring import Wiring
from gateway.status import AssetStatus

_FIRST_REST_S, _LONGEST_REST_S, _PROVEN_AFTER_S = 600, 6 * 3600, 600
_WORKING_SHARE = 0.02  # of the rating; pumps and fans take less
_WEAK_SHARE, _WEAK_AFTER_S, _WEAK_FOR_S = 0.75, 60, 3600
_RUNS_DOWN_S = 900
_DEAD_BAND = 0.005
_FORCED: dict[Action | None, HydrogenMode] = {"start": "fuel-cell", "fill": "electrolyser"}


@dataclass
class _Failures:
    count: int = 0
    rests_until_s: float = -math.inf


class HydrogenAdapter(AssetAdapter):
    """Commands an electrolyser and a fuel cell, and rests one that fails to follow."""

    def __init__(self, table: Hydrogen, wiring: Wiring, lag_s: float, *, controls: bool) -> None:
        super().__init__(table, wiring, lag_s, controls=controls)
        own = wiring.own[table.name]
        assert isinstance(own, HydrogenWiring)
        self.store, self.wiring = table, own
        self._asked: HydrogenMode | None = None  # None until the first command
        self._asked_kw = 0.0
        self._seen: HydrogenMode = "off"
        self._failures = {mode: _Failures() for mode in MACHINES}
        # Since when the machine that is asked for has stood, has worked, or has been weak; and one has
        # worked unasked.
        self._idle_s = self._working_s = self._short_s = self._unasked_s = math.inf
        self._weak: tuple[float, float] | None = None  # what the fuel cell gave, and until when that counts
        self._flags: dict[str, float] = {}

    def carry_on_from(self, old: Self) -> None:
        """Keeps what was asked, and the failures."""
        self._asked, self._asked_kw, self._failures = old._asked, old._asked_kw, old._failures

    def status(self, common: AssetStatus, estimate: PlantEstimate) -> AssetStatus:
        """Adds the tank's level, and the machine that is seen at work."""
        level_pct = None if self.name in estimate.blind_tanks else estimate.tank_pct[self.name]
        return structs.replace(common, soc_pct=level_pct, state=self._seen)

    def handed_back(self) -> None:
        """Whatever then runs is taken over anew."""
        self._asked = None

    @property
    def is_idle(self) -> bool:
        """Whether neither machine is asked for."""
        return self._controls and self._asked in (None, "off")

    def overridden(self, action: Action | None) -> None:
        """A person's start ends the rest after a failure."""
        if action in _FORCED:
            self._failures = {mode: _Failures() for mode in MACHINES}

    def reading(self, inputs: Inputs, action: Action | None) -> TankReading:
        """A machine that is found at work is taken over, so that a restart stops nothing."""
        name, readings, estimate, now_s = self.name, inputs.readings, inputs.estimate, inputs.now_s
        self._flags = readings.get(self.wiring.controller or "", {})
        self._seen = self._at_work(estimate.measured_kw.get(name))
        if self._controls:
            self._judge(estimate.measured_kw.get(name), now_s)
        electrolyser, fuel_cell = (self._can_run(mode, readings, now_s) for mode in MACHINES)
        # Nothing is filled unseen, or from a battery that may be empty.
        electrolyser = electrolyser and not (estimate.blind or name in estimate.blind_tanks)
        if not self._controls:
            return TankReading(estimate.tank_pct[name], self._seen, electrolyser, fuel_cell)
        level_pct = estimate.tank_pct[name]
        if action == "start" and name in estimate.blind_tanks:
            # The guess may be what is wrong, and the plant's own pressure switch still guards the tank.
            level_pct = max(level_pct, (self.store.soc_min_pct + self.store.soc_max_pct) / 2)
        return TankReading(
            level_pct,
            self._asked or self._seen,
            electrolyser,
            fuel_cell,
            self._weak[0] if self._weak else None,
            self._seen,
            _FORCED.get(action),
        )

    def _at_work(self, kw: float | None) -> HydrogenMode:
        """By its power where that is known, since a stack can run behind an inverter that has tripped."""
        for mode in MACHINES:
            flag = self._flags.get(f"{_key(mode)}_running")
            if kw is None:
                works = mode == self._seen if flag is None else bool(flag)
            else:
                works = flag != 0 and mode_at(kw) == mode and abs(kw) > _WORKING_SHARE * self.store.kw(mode)
            if works:
                return mode
        return "off"

    def _judge(self, kw: float | None, now_s: float) -> None:
        asked = self._asked or self._seen

        def since(before_s: float, *, holds: bool) -> float:
            return min(before_s, now_s) if holds else math.inf

        self._unasked_s = since(self._unasked_s, holds=self._seen not in ("off", asked))
        self._idle_s = since(self._idle_s, holds=asked not in ("off", self._seen))
        self._working_s = since(self._working_s, holds=asked == self._seen != "off")
        if now_s - self._working_s >= _PROVEN_AFTER_S:
            self._failures[asked] = _Failures()
        if now_s - self._idle_s >= self.store.start_timeout_s + self._lag_s:
            count = self._failures[asked].count
            rest_s = min(_FIRST_REST_S * 2 ** min(count, 10), _LONGEST_REST_S)
            self._failures[asked], self._idle_s = _Failures(count + 1, now_s + rest_s), math.inf
        short = self._seen == "fuel-cell" and kw is not None and kw < _WEAK_SHARE * self._asked_kw
        self._short_s = since(self._short_s, holds=short)
        if kw is not None and now_s - self._short_s >= _WEAK_AFTER_S + self._lag_s:
            self._weak = (kw, now_s + _WEAK_FOR_S)
        elif self._weak and (asked != "fuel-cell" or now_s >= self._weak[1]):
            self._weak = None

    def _can_run(self, mode: HydrogenMode, readings: Readings, now_s: float) -> bool:
        if self._flags.get("fault") or self._flags.get(f"{_key(mode)}_fault"):
            return False
        devices = self.wiring.commanders(mode)
        told = bool(devices) and all(device in readings for device in devices) and not self._is_local
        return not self._controls or (told and now_s >= self._failures[mode].rests_until_s)

    @property
    def _is_local(self) -> bool:
        return not self._flags.get("auto", 1)

    def command(self, inputs: Inputs, outputs: Outputs) -> list[Event]:
        """Sets its relays and its signed power."""
        name, before, wiring = self.name, self._asked or self._seen, self.wiring
        kw, setpoints = outputs.commands.kw[name], outputs.setpoints
        self._asked, self._asked_kw = mode_at(kw), kw
        for mode, switch in wiring.switches.items():
            # One relay opens a tick before the other closes.
            setpoints[switch]["on"] = Setpoint(float(mode == self._asked and before in ("off", mode)))
        if wiring.setpoint and not self._is_local:
            band_kw = _DEAD_BAND * min(filter(None, map(self.store.kw, MACHINES)), default=0.0)
            setpoints[wiring.setpoint]["setpoint_kw"] = Setpoint(kw, band_kw, urgent=not kw, needed=True)
        if self._asked == before:
            return []
        self._idle_s = self._working_s = math.inf
        return [Event("hydrogen", name, f'Hydrogen "{name}": {in_words(self._asked)}.')]

    def conditions(self, inputs: Inputs, decision: Decision) -> Conditions:
        """A blind tank, a machine that fails or is weak, and an override that cannot act."""
        name, estimate, now_s = self.name, inputs.estimate, inputs.now_s
        found: Conditions = {}
        if decision.situation.snapshot.tanks[name].forced not in (None, mode_at(decision.commands.kw[name])):
            found |= condition("override", name, case="tank")
        if name in estimate.blind_tanks:
            found |= condition("tank", name)
        for mode in MACHINES:
            if self._flags.get(f"{_key(mode)}_fault"):
                found |= condition(mode, name, case="fault")
            elif now_s < self._failures[mode].rests_until_s:
                found |= condition(mode, name, case="failed")
        if self._weak:
            found |= condition("fuel-cell-weak", name, kw=self._weak[0])
        if self._controls and self._is_local:
            found |= condition("hydrogen-manual", name)
        elif now_s - self._unasked_s >= _RUNS_DOWN_S:
            found |= condition("hydrogen-unasked", name, machine=in_words(self._seen))
        return found


def _key(mode: HydrogenMode) -> str:
    return mode.replace("-", "_")
