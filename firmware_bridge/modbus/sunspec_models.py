"""The points that we use of each SunSpec model. Offsets count from the model's id register."""

import struct
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from firmware_bridge.modbus.numbers import WORDS, NumberType, reading_range, unpack

MARKER = [0x5375, 0x6E53]  # "SunS"
BASES = (40000, 0, 50000)
END = 0xFFFF
LEASE_S = 120
INVERTERS = (103, 102, 101, 113, 112, 111, 701)  # by preference: a device may show one inverter twice
METERS = (203, 204, 202, 201, 213, 214, 212, 211)
VALUES = frozenset(
    {"power_kw", "voltage_v", "current_a", "frequency_hz", "energy_kwh", "temperature_c", "fault"}
    | {"power_l1_kw", "power_l2_kw", "power_l3_kw", "meter_kw", "import_kwh", "export_kwh"}
    | {"battery_voltage_v", "setpoint_kvar", "pv_kw", "inverter_off", "low_battery"}
    | {"battery_kw", "soc_pct", "charge_limit_kw", "discharge_limit_kw", "limit_kw", "setpoint_kw"}
)
# Model 160 repeats a module for each DC input. The powers of six fit in one request.
_FIRST_MODULE, _MODULE_LENGTH, _MOST_MODULES = 10, 20, 6
_MODULE_LABEL, _MODULE_WATTS = 1, 11


class Spot(NamedTuple):
    offset: int
    type: NumberType = "u16"
    factor: int | None = None  # the offset of its scale factor


_INTEGER_INVERTER = {
    "A": Spot(2, "u16", 6),
    "PhVphA": Spot(10, "u16", 13),
    "W": Spot(14, "s16", 15),
    "Hz": Spot(16, "u16", 17),
    "WH": Spot(24, "u32", 26),
    "TmpCab": Spot(33, "s16", 37),
    "St": Spot(38),
}
_FLOAT_INVERTER = {
    name: Spot(offset, "f32")
    for name, offset in {"A": 2, "PhVphA": 16, "W": 22, "Hz": 24, "WH": 32, "TmpCab": 40}.items()
} | {"St": Spot(48)}
_METER = {
    "A": Spot(2, "s16", 6),
    "PhV": Spot(7, "s16", 15),
    "PhVphA": Spot(8, "s16", 15),
    "Hz": Spot(16, "s16", 17),
    "W": Spot(18, "s16", 22),
    "WphA": Spot(19, "s16", 22),
    "WphB": Spot(20, "s16", 22),
    "WphC": Spot(21, "s16", 22),
    "TotWhExp": Spot(38, "u32", 54),
    "TotWhImp": Spot(46, "u32", 54),
}
_FLOAT_METER = {
    name: Spot(offset, "f32")
    for name, offset in (
        {"A": 2, "PhV": 10, "PhVphA": 12, "Hz": 26, "W": 28, "WphA": 30, "WphB": 32, "WphC": 34}
        | {"TotWhExp": 60, "TotWhImp": 68}
    ).items()
}
SPOTS: dict[int, dict[str, Spot]] = {
    **dict.fromkeys((101, 102, 103), _INTEGER_INVERTER),
    **dict.fromkeys((111, 112, 113), _FLOAT_INVERTER),
    **dict.fromkeys((201, 202, 203, 204), _METER),
    **dict.fromkeys((211, 212, 213, 214), _FLOAT_METER),
    120: {"WRtg": Spot(3, "u16", 4), "VArRtgQ1": Spot(7, "s16", 11)},
    121: {"WMax": Spot(2, "u16", 22), "VArMaxQ1": Spot(8, "s16", 27)},
    123: {
        "WMaxLimPct": Spot(5, "u16", 23),
        "WMaxLimPct_WinTms": Spot(6),
        "WMaxLimPct_RvrtTms": Spot(7),
        "WMaxLimPct_RmpTms": Spot(8),
        "WMaxLim_Ena": Spot(9),
        "VArWMaxPct": Spot(15, "s16", 25),
        "VArMaxPct": Spot(16, "s16", 25),
        "VArPct_RvrtTms": Spot(19),
        "VArPct_Mod": Spot(21),
        "VArPct_Ena": Spot(22),
    },
    124: {
        "WChaMax": Spot(2, "u16", 18),
        "StorCtl_Mod": Spot(5),
        "ChaState": Spot(8, "u16", 22),
        "OutWRte": Spot(12, "s16", 25),
        "InWRte": Spot(13, "s16", 25),
        "InOutWRte_RvrtTms": Spot(15),
        "ChaGriSet": Spot(17),
    },
    160: {"DCW_SF": Spot(4, "s16")},
    701: {
        "St": Spot(3),
        "InvSt": Spot(4),
        "W": Spot(10, "s16", 116),
        "A": Spot(14, "s16", 113),
        "LNV": Spot(16, "u16", 114),
        "Hz": Spot(17, "u32", 115),
        "TotWhInj": Spot(19, "u64", 120),
    },
    702: {"WMaxRtg": Spot(2, "u16", 45), "WMax": Spot(26, "u16", 45)},
    704: {
        "WMaxLimPctEna": Spot(14),
        "WMaxLimPct": Spot(15, "u16", 54),
        "WMaxLimPctRvrt": Spot(16, "u16", 54),
        "WMaxLimPctEnaRvrt": Spot(17),
        "WMaxLimPctRvrtTms": Spot(18, "u32"),
        "WSetEna": Spot(22),
        "WSetMod": Spot(23),
        "WSet": Spot(24, "s32", 55),
        "WSetPct": Spot(28, "s16", 56),
        "WSetEnaRvrt": Spot(30),
        "WSetRvrtTms": Spot(31, "u32"),
        "VarSetEna": Spot(35),
        "VarSetMod": Spot(36),
        "VarSet": Spot(38, "s32", 57),
        "VarSetPct": Spot(42, "s16", 58),
        "VarSetEnaRvrt": Spot(44),
        "VarSetRvrtTms": Spot(45, "u32"),
    },
    713: {"SoC": Spot(4, "u16", 8), "Sta": Spot(6)},
    802: {
        "SoC": Spot(11, "u16", 56),
        "State": Spot(22),
        "Evt1": Spot(26, "u32"),
        "V": Spot(34, "u16", 59),
        "AChaMax": Spot(45, "u16", 62),
        "ADisChaMax": Spot(46, "u16", 62),
        "W": Spot(47, "s16", 63),
    },
}


@cache
def span(model: int) -> int:
    """The registers from the id to the last that we use. Every model's fit in one request."""
    if model == 160:
        return _FIRST_MODULE + (_MOST_MODULES - 1) * _MODULE_LENGTH + _MODULE_WATTS + 1
    return max(max(s.offset + WORDS[s.type], (s.factor or 0) + 1) for s in SPOTS[model].values())


def text(words: list[int]) -> str:
    """A string point, without its padding."""
    return struct.pack(f">{len(words)}H", *words).partition(b"\0")[0].decode("ascii", "replace").strip()


@dataclass(frozen=True)
class Reading:
    """One model's registers from one request, so that values and scale factors belong together."""

    model: int
    address: int
    words: list[int]
    _values: dict[str, float | None] = field(default_factory=dict, init=False, compare=False, repr=False)

    def get(self, name: str) -> float | None:
        """A point's scaled value. None where the device does not implement it."""
        if name not in self._values:
            self._values[name] = self._scaled(name)
        return self._values[name]

    def _scaled(self, name: str) -> float | None:
        spot = SPOTS[self.model].get(name)
        per_count = self.per_count(name) if spot else None
        if spot is None or per_count is None or len(self.words) < spot.offset + WORDS[spot.type]:
            return None
        raw = unpack(self.words[spot.offset : spot.offset + WORDS[spot.type]], spot.type)
        low, high = reading_range(spot.type, "lowest")
        return raw * per_count if low <= raw <= high else None

    def per_count(self, name: str) -> float | None:
        factor = SPOTS[self.model][name].factor
        if factor is None:
            return 1.0
        exponent = unpack([self.words[factor]], "s16") if factor < len(self.words) else None
        return 10.0**exponent if exponent is not None and abs(exponent) <= 10 else None

    def _modules(self) -> range:
        return range(_FIRST_MODULE, len(self.words) - _MODULE_WATTS, _MODULE_LENGTH)

    def module_labels(self) -> list[str]:
        """Of model 160's DC inputs."""
        return [text(self.words[at + _MODULE_LABEL :][:8]) for at in self._modules()]

    def module_watts(self) -> list[float | None]:
        """Of model 160's DC inputs. They have no sign."""
        exponent = self.get("DCW_SF")
        raws = [self.words[at + _MODULE_WATTS] for at in self._modules()]
        if exponent is None or abs(exponent) > 10:
            return [None] * len(raws)
        return [None if raw == 0xFFFF else raw * 10.0**exponent for raw in raws]

    def counter(self, name: str) -> float | None:
        """0 marks a counter as not implemented, and some Kostal firmware sends it negated."""
        value = self.get(name)
        return value if value and not self.words[SPOTS[self.model][name].offset] & 0x8000 else None
