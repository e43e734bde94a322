"""The [ac] table: the AC bus that the nodes regulate, and how they share its load."""

from typing import Annotated, Any, Literal

import msgspec

from gateway.site import values as v
from gateway.site.tables import Table


def _whole(value: Any) -> int:
    return msgspec.convert(value, int, strict=False)


class Ac(Table, frozen=True, kw_only=True):
    """The bus's nominal values, the droop slopes and the limits for synchronising."""

    frequency_hz: Annotated[Literal[50, 60], v.wants("50 or 60", _whole)] = 50
    voltage_v: Annotated[float, v.wants("volts to neutral, from 100 to 1,000", ge=100, le=1000)] = 230.0
    # At twice this droop every bank is at full power, which must come before the first load is shed.
    droop_pct: Annotated[float, v.wants("a percentage from 0.5 to 1.5", ge=0.5, le=1.5)] = 1.0
    voltage_droop_pct: Annotated[float, v.wants("a percentage from 2 to 8", ge=2, le=8)] = 4.0
    inverter_droop_pct: Annotated[float, v.wants("a percentage from 0.5 to 1.5", ge=0.5, le=1.5)] = 1.0
    governor_droop_pct: Annotated[float, v.wants("a percentage from 3 to 5", ge=3, le=5)] = 4.0
    ramp_pct_per_s: Annotated[float, v.wants("a percentage from 5 to 100", ge=5, le=100)] = 20.0
    sync_slip_hz: Annotated[float, v.wants("hertz from 0.08 to 0.3", ge=0.08, le=0.3)] = 0.15
    sync_voltage_pct: Annotated[float, v.wants("a percentage from 1 to 10", ge=1, le=10)] = 5.0
    sync_angle_deg: Annotated[float, v.wants("degrees from 5 to 20", ge=5, le=20)] = 10.0
    reconnect_s: Annotated[float, v.wants("seconds from 5 to 3,600", ge=5, le=3600)] = 60.0

    @property
    def droop_hz(self) -> float:
        """`droop_pct` of the nominal frequency, in Hz."""
        return self.frequency_hz * self.droop_pct / 100
