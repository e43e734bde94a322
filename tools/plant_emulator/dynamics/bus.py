"""One AC bus with one frequency and one voltage, and a breaker to the grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from gateway.site.ac import Ac
from plant_emulator.dynamics.machines import Follower, Former, LoadCircuit

STEP_S = 0.01
_LOAD_KVAR_PER_KW = 0.33
_LOAD_H_S = 0.5  # of the motors
_VOLTAGE_LAG_S = 0.05
_LOWEST_HZ, _HIGHEST_HZ, _TRIPS_AFTER_S = 0.92, 1.06, 0.25  # the machines' own protection
_RELAY_S, _MECHANISM_S = 0.15, 0.08


@dataclass(frozen=True)
class Closing:
    """The differences across the breaker as its contacts met: the site's values less the grid's."""

    time_s: float
    dead_bus: bool
    slip_hz: float
    difference_v: float
    angle_deg: float


@dataclass
class Utility:
    """The grid, its breaker, and the certified relay that trips it when the grid fails."""

    hz: float
    volts: float
    rated_kw: float
    up: bool = True
    closed: bool = True
    kw: float = 0.0
    angle: float = 0.0
    opened_at_kw: list[float] = field(default_factory=list)  # by a command
    closings: list[Closing] = field(default_factory=list)
    lost_s: float = 0.0
    closes_in_s: float = math.inf

    def operate(self, *, close: bool) -> None:
        """Command the breaker. It opens at once, and closes after its mechanism's delay."""
        if close and not self.closed:
            self.closes_in_s = min(self.closes_in_s, _MECHANISM_S)
        elif self.closed and not close:
            self.opened_at_kw.append(self.kw)
            self.closed = False


class AcBus:
    """The swing equation and the voltage of one bus. Both frequency and voltage are 0 while it is dead."""

    def __init__(
        self,
        ac: Ac,
        formers: Sequence[Former],
        followers: Sequence[Follower],
        feeders: Sequence[LoadCircuit],
        grid: Utility | None,
    ) -> None:
        self._ac, self._formers, self._followers, self._feeders = ac, formers, followers, feeders
        self.grid = grid
        self.hz, self.volts = (grid.hz, grid.volts) if grid else (float(ac.frequency_hz), ac.voltage_v)
        self.time_s = self.dark_s = 0.0
        self.blackouts = 0
        self._faulty_s = 0.0

    def step(self) -> None:
        """Advance the bus, its machines and its protection by STEP_S."""
        self.time_s += STEP_S
        grid = self.grid
        if grid:
            self._work_breaker(grid)
        tied = grid if grid and grid.closed and grid.up else None
        formers = [machine for machine in self._formers if machine.online]
        if not formers and not tied:
            self._go_dark()
            return
        if not self.hz:
            self.hz = tied.hz if tied else float(self._ac.frequency_hz)
        load_kw = self._swing(formers, tied)
        shorted = any(feeder.shorted and feeder.connected for feeder in self._feeders)
        self._settle_voltage(formers, tied, load_kw, shorted=shorted)
        out_of_range = not _LOWEST_HZ < self.hz / self._ac.frequency_hz < _HIGHEST_HZ
        self._faulty_s = self._faulty_s + STEP_S if out_of_range or shorted else 0.0
        if self._faulty_s >= _TRIPS_AFTER_S:
            for machine in formers:
                machine.trip()
            if grid:
                grid.closed = False

    def _swing(self, formers: list[Former], tied: Utility | None) -> float:
        """Advance the frequency by the imbalance over the inertia, and return the load in kW."""
        nominal_hz, hz = self._ac.frequency_hz, self.hz
        hz_pu, volts_pu = hz / nominal_hz, self.volts / self._ac.voltage_v
        load_kw = sum([feeder.draw_kw(hz_pu, volts_pu, STEP_S) for feeder in self._feeders])
        fed_kw = sum([source.feed_kw(hz_pu, STEP_S) for source in self._followers])
        drives_kw = [machine.drive_kw(hz, STEP_S) for machine in formers]
        inertia = sum([machine.inertia for machine in formers]) + 2 * _LOAD_H_S * load_kw / nominal_hz + 1e-9
        surplus_kw = sum(drives_kw) + fed_kw - load_kw
        if tied and formers:
            # Stiff enough to carry all that it may have to, with a damper against the swing.
            rated_kw = sum([machine.rated_kw for machine in formers])
            pull_kw = 4 * rated_kw + 2 * (load_kw + fed_kw)
            damping = min(rated_kw + load_kw, 0.5 * inertia / STEP_S)
            tied.kw = damping * (tied.hz - hz) - pull_kw * math.sin(tied.angle)
            surplus_kw += tied.kw
        elif tied:
            tied.kw, tied.angle, self.hz, surplus_kw = -surplus_kw, 0.0, tied.hz, 0.0
        hz_per_s = surplus_kw / inertia
        for machine, kw in zip(formers, drives_kw, strict=True):
            machine.kw = kw - machine.inertia * hz_per_s if machine.online else 0.0
        self.hz = min(max(self.hz + hz_per_s * STEP_S, 0.8 * nominal_hz), 1.2 * nominal_hz)
        return load_kw

    def _settle_voltage(
        self, formers: list[Former], tied: Utility | None, load_kw: float, *, shorted: bool
    ) -> None:
        nominal_v = self._ac.voltage_v
        stiffness = sum([machine.kvar_per_v for machine in formers])
        pushed = sum([machine.kvar_per_v * (nominal_v + machine.bias_v) for machine in formers])
        if tied:
            grid_kvar_per_v = max(3 * stiffness, tied.rated_kw / (0.05 * nominal_v))
            stiffness, pushed = stiffness + grid_kvar_per_v, pushed + grid_kvar_per_v * tied.volts
        target_v = 0.0 if shorted else max(0.0, (pushed - _LOAD_KVAR_PER_KW * load_kw) / stiffness)
        self.volts += (target_v - self.volts) * STEP_S / _VOLTAGE_LAG_S
        for machine in formers:
            machine.kvar = 0.0 if shorted else machine.kvar_per_v * (nominal_v + machine.bias_v - target_v)

    def _work_breaker(self, grid: Utility) -> None:
        turned = grid.angle + math.tau * (self.hz - grid.hz) * STEP_S if self.hz else 0.0
        grid.angle = (turned + math.pi) % math.tau - math.pi
        grid.lost_s = 0.0 if grid.up else grid.lost_s + STEP_S
        grid.closes_in_s -= STEP_S
        if grid.closes_in_s <= 0:
            grid.closed, grid.closes_in_s = True, math.inf
            slip_hz, difference_v = self.hz - grid.hz, self.volts - grid.volts
            grid.closings.append(
                Closing(self.time_s, not self.hz, slip_hz, difference_v, math.degrees(grid.angle))
            )
        if grid.lost_s >= _RELAY_S:
            grid.closed = False
        if not grid.closed or not grid.up:
            grid.kw = 0.0

    def _go_dark(self) -> None:
        self.blackouts += bool(self.hz)
        self.hz = self.volts = self._faulty_s = 0.0
        self.dark_s += STEP_S
        parts: list[Follower | LoadCircuit] = [*self._followers, *self._feeders]
        for part in parts:
            part.kw = part.live_s = 0.0
