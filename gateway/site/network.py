"""The [network] table, and the kinds of value that an asset's electrical keys hold."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from msgspec import Meta

from gateway.common.errors import InputError
from gateway.site import values as v
from gateway.site.tables import Table

CONSTANT_POWER = (0.0, 0.0, 1.0)
ZIP_ROUNDING = 0.021  # published shares are rounded to two decimals
BELIEVED_PU = (0.7, 1.3)  # beyond these the supply is off, or the meter is on another voltage
_ASSET_KEYS = ("bus", "rated_kva", "power_factor", "zip", "process")


def label(name: object) -> str:
    """Return a bus's or a branch's name in its plain form. A spreadsheet may have saved 7 as 7.0 or 007."""
    text = " ".join(str(name).split()).removeprefix("'")
    whole = re.fullmatch(r"0*([0-9]+?)([.,]0+)?", text)
    return whole[1] if whole else text


def _bus(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(value)
    return label(value)


def _shares(value: Any) -> list[float]:
    if not isinstance(value, list) or not all(isinstance(share, int | float) for share in value):
        raise ValueError(value)
    if not abs(sum(value) - 1) <= ZIP_ROUNDING:
        raise ValueError(value)
    return [share / sum(value) for share in value]


BusName = Annotated[
    str, v.wants("the number of a bus, or its name in quotes", _bus, min_length=1, max_length=64)
]
_Share = Annotated[float, Meta(ge=-20, le=20)]
Zip = Annotated[
    tuple[_Share, _Share, _Share],
    v.wants(
        "shares of constant impedance, current and power that sum to 1, such as [0.5, 0.2, 0.3]", _shares
    ),
]
PowerFactor = Annotated[float, v.wants("a fraction from 0.1 to 1, such as 0.9", ge=0.1, le=1)]
VoltageControl = Annotated[Literal["reactive", "voltage"], v.wants('"reactive" or "voltage"', v.word)]
PerUnit = Annotated[float, v.wants("a voltage from 0.5 to 1.5 per unit, such as 0.95", ge=0.5, le=1.5)]
_Margin = Annotated[float, v.wants("a voltage from 0 to 0.05 per unit", ge=0, le=0.05)]
_Model = Annotated[
    Literal["auto", "cone", "linear", "blind"], v.wants('"auto", "cone", "linear" or "blind"', v.word)
]
_LoadModel = Annotated[
    Literal["multi-zone", "time-variant-zip", "constant-power"],
    v.wants('"multi-zone", "time-variant-zip" or "constant-power"', v.word),
]
_Decimal = Annotated[Literal["point", "comma"], v.wants('"point" or "comma"', v.word)]


class Network(Table, frozen=True, kw_only=True):
    """The feeder's files, its voltage limits, and the models that plans use for it."""

    buses: v.Text
    branches: v.Text
    decimal: _Decimal | None = None
    slack_voltage_pu: PerUnit = 1.0
    min_voltage_pu: PerUnit | None = None
    max_voltage_pu: PerUnit = 1.05
    shed_below_pu: PerUnit | None = None
    margin_pu: _Margin = 0.005
    zip: Zip = CONSTANT_POWER
    model: _Model = "auto"
    load_model: _LoadModel = "multi-zone"

    def __post_init__(self) -> None:
        if self.floor_pu > self.lowest_pu:
            raise ValueError(
                f"shed_below_pu = {self.floor_pu:g} is above min_voltage_pu = {self.lowest_pu:g}. Lower it"
            )
        if self.lowest_pu + 2 * self.margin_pu >= self.max_voltage_pu:
            raise ValueError(
                f"min_voltage_pu = {self.lowest_pu:g} and max_voltage_pu = {self.max_voltage_pu:g} leave no "
                f"band inside margin_pu = {self.margin_pu:g}. Widen them"
            )

    @property
    def lowest_pu(self) -> float:
        """The lower voltage limit: `min_voltage_pu`, or 0.95."""
        return self.min_voltage_pu or 0.95

    @property
    def floor_pu(self) -> float:
        """The voltage that is held even by shedding load."""
        return self.shed_below_pu or min(0.9, self.lowest_pu)


def refuse_electrical_keys(assets: Mapping[str, Table]) -> None:
    """Raise InputError if an asset has a key that needs a network. Call it for a site with none."""
    for name, asset in assets.items():
        for key in _ASSET_KEYS:
            if getattr(asset, key, None) is not None:
                raise InputError(f'"{name}": {key} has no effect without [network]. Add it or remove the key')
