"""Chooses whether the droop offsets restore the bus, track another source that regulates it, or decay."""

import math
from collections.abc import Collection
from dataclasses import replace

from firmware_bridge.portable.droop import Droop
from gateway.secondary.actuation.setpoints import Setpoint, Setpoints
from gateway.secondary.estimation.ac_bus import Bus, droop_banks
from gateway.secondary.estimation.estimator import PlantEstimate
from gateway.secondary.plant import Commands
from gateway.secondary.restoration.integrator import Bank, Formers, Offsets, Restoration
from gateway.secondary.restoration.modes import Mode
from gateway.secondary.restoration.node_settings import battery_limits
from gateway.secondary.restoration.node_voltages import NodeVoltages
from gateway.site.assets import GRID
from gateway.site.model import Site
from gateway.site.wiring import Wiring

_SLIP = 0.45  # of the permitted slip: the phase comes round, and the close stays inside the window
_IN_WINDOW_S = 0.4  # from zero degrees to the edge of the window
_IDLE, _NEARLY_FULL = 0.05, 0.9  # beyond these shares of its rating, a machine cannot hold the bus alone
_BAND_HZ, _BAND_V = 0.004, 0.3


class DroopOffsets:
    """Computes the frequency and voltage offsets for the banks and gensets that are on droop."""

    def __init__(self, site: Site, wiring: Wiring, lag_s: float) -> None:
        self._site, self._wiring = site, wiring
        self._banks = droop_banks(site.battery, wiring)
        self._droops = {bank.name: Droop(battery_limits(site, bank)) for bank in self._banks}
        self._gensets = [
            g for g in site.genset if g.device and "frequency_offset_hz" in wiring.models[g.device].levers
        ]
        self.restoration = Restoration(site.ac.frequency_hz, site.ac.voltage_v, lag_s)
        self._voltages = NodeVoltages(site, self._banks)

    def add_setpoints(
        self,
        setpoints: Setpoints,
        estimate: PlantEstimate,
        commands: Commands,
        bus: Bus,
        mode: Mode | None,
        free_banks: Collection[str],
        step_s: float,
    ) -> None:
        """Advance the offsets by `step_s`, and add them to `setpoints`, in Hz and V.

        `free_banks` form the grid by their own firmware.
        """
        restoration = self.restoration
        regulators = self._other_regulators(setpoints, estimate, free_banks)
        on_grid = mode is Mode.ISLANDING or (self._site.grid and estimate.grid_available)
        if not bus.hz or (GRID in self._wiring.switches and bus.breaker is None):
            restoration.fade(step_s)
        elif on_grid or any(regulators):
            restoration.follow(bus.hz, bus.volts, step_s)
        elif regulators:
            restoration.fade(step_s)  # the droop supports them, and a second integrator would oppose theirs
        else:
            restoration.restore(
                *self._measured_and_target(estimate, commands, bus, mode),
                self._formers(setpoints, estimate),
                step_s,
            )
        common_v = restoration.offsets.volts
        self._voltages.follow(estimate, commands, common_v, step_s, held=bool(on_grid or regulators))
        for source in (*self._banks, *self._gensets):
            setpoints[source.device or ""]["frequency_offset_hz"] = Setpoint(restoration.offsets.hz, _BAND_HZ)
        for bank in self._banks:
            if bank.device and "voltage_offset_v" in self._wiring.models[bank.device].levers:
                volts = self._voltages.own_v.get(bank.name, common_v)
                setpoints[bank.device]["voltage_offset_v"] = Setpoint(volts, _BAND_V)

    def _other_regulators(
        self, setpoints: Setpoints, estimate: PlantEstimate, free_banks: Collection[str]
    ) -> list[bool]:
        """Return whether each source that regulates the bus by itself has headroom both ways.

        These are the gensets on their own governors and the inverters with no node.
        """
        kw, site = estimate.measured_kw, self._site
        return [
            _IDLE < kw.get(genset.name, 0.0) / genset.rated_kw < _NEARLY_FULL
            for genset in site.genset
            if estimate.gensets[genset.name].turning
            and genset not in self._gensets
            and "setpoint_kw" not in setpoints.get(genset.device or "", {})
        ] + [
            abs(kw.get(b.name, math.inf)) < _NEARLY_FULL * b.size
            for b in site.battery
            if b.name in free_banks
        ]

    def _formers(self, setpoints: Setpoints, estimate: PlantEstimate) -> Formers:
        banks = [
            Bank(
                self._droops[bank.name],
                estimate.batteries[bank.name].soc_pct,
                setpoints[bank.device or ""].get("setpoint_kw", Setpoint(None)).value or 0.0,
            )
            for bank in self._banks
            if estimate.batteries[bank.name].charge_limit_kw
            or estimate.batteries[bank.name].discharge_limit_kw
        ]
        turning = [genset for genset in self._gensets if estimate.gensets[genset.name].turning]
        return Formers(banks, [estimate.measured_kw.get(g.name, 0.0) / g.rated_kw for g in turning])

    def _measured_and_target(
        self, estimate: PlantEstimate, commands: Commands, bus: Bus, mode: Mode | None
    ) -> tuple[Bus, Offsets]:
        """Return the bus measurement to regulate, and its target as offsets from nominal."""
        ac, breaker = self._site.ac, bus.breaker
        if mode is not Mode.RESYNCHRONISING or not breaker or not breaker.grid_hz or not breaker.grid_v:
            aim = self._voltages.aim(estimate, commands)
            return replace(bus, volts=aim.seen_v or bus.volts), Offsets(0.0, aim.offset_v)
        # A site that is slower than the grid imports at the close. A faster one would export, and could trip
        # a reverse-power relay, but under a slow grid the offset has no room for that.
        faster = breaker.grid_hz < ac.frequency_hz - ac.droop_hz
        slip_hz = min(_SLIP * ac.sync_slip_hz, ac.sync_angle_deg / 360 / _IN_WINDOW_S) * (1 if faster else -1)
        return bus, Offsets(breaker.grid_hz + slip_hz - ac.frequency_hz, breaker.grid_v - ac.voltage_v)
