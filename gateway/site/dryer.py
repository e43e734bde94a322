"""A [load.model] table: the emulator's solar dryer. The defaults are those of the 9-bus case."""

from typing import Annotated, Literal

from gateway.site import values as v
from gateway.site.tables import Table

_Celsius = Annotated[float, v.wants("degrees Celsius from 0 to 150", ge=0, le=150)]


class Dryer(Table, frozen=True, kw_only=True):
    """A solar dryer's heater, fan and office, with its thermostat and thermal lag."""

    kind: Annotated[Literal["solar-dryer"], v.wants('"solar-dryer"', v.word)]
    heater_kw: v.Amount = 2.0
    fan_kw: v.Amount = 0.61
    office_kw: v.Amount = 0.8  # during the shift
    standby_kw: v.Amount = 0.42  # outside it
    shift: v.Windows = ((9 * 60, 18 * 60),)
    heater_below_c: _Celsius = 30.0
    fan_above_c: _Celsius = 60.0
    sun_rise_c: _Celsius = 80.0  # over the air, in a sun that gives an array its peak power
    lag_min: Annotated[float, v.wants("minutes from 1 to 600", ge=1, le=600)] = 15.0

    def __post_init__(self) -> None:
        self.check_at_most("heater_below_c", "fan_above_c")
