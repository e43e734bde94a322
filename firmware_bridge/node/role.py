"""What the four kinds of node have in common."""

from firmware_bridge.portable.droop import MOST_OFFSET, clamp, towards
from firmware_bridge.portable.synchronism import is_dead

_OFFSET_RAMP_S = 5.0  # over its whole range
_LONGEST_S = 100_000.0  # a 32-bit float counts twentieths of a second well past this


def lasted_s(before_s: float, holds: object, step_s: float) -> float:
    """Return how long a condition has now held without a break, in seconds."""
    return min(before_s + step_s, _LONGEST_S) if holds else 0.0


def ramped(offset: float, asked: float, most: float, step_s: float) -> float:
    """Return the offset one step nearer to `asked`, within plus or minus `most`."""
    return towards(offset, clamp(asked, -most, most), most * step_s / _OFFSET_RAMP_S)


class Role:
    """A node's control logic. An unwired or broken input is absent, and an absent output is off."""

    IDENTITY = 0  # its low four bits are the version of the register map
    COMMANDS: tuple[str, ...] = ("on",)
    NEEDS: tuple[str, ...] = ("power_kw", "voltage_v")  # analogue inputs, whose loss it reports

    def __init__(self, settings: dict[str, float]) -> None:
        self.nominal_hz, self.nominal_v = settings["nominal_hz"], settings["nominal_v"]
        self.offset_hz = 0.0

    def step(self, measured: dict[str, float], commands: dict[str, float], step_s: float) -> dict[str, float]:
        """Run one step and return the outputs. Values added to `measured` appear in the registers."""
        raise NotImplementedError

    def follow_offset(self, commands: dict[str, float], step_s: float) -> None:
        """Ramp `offset_hz` towards the commanded frequency offset, or to 0 without one."""
        asked_hz = commands.get("frequency_offset_hz", 0.0)
        self.offset_hz = ramped(self.offset_hz, asked_hz, MOST_OFFSET * self.nominal_hz, step_s)

    def bus_is_dead(self, measured: dict[str, float]) -> bool:
        """Whether the bus has no frequency and, where it is measured, almost no voltage."""
        return is_dead(measured["frequency_hz"], measured.get("voltage_v"), self.nominal_v)
