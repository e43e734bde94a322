"""The [forecast] table."""

from typing import Annotated, Any, Literal, get_args

from msgspec import Meta

from gateway.site.tables import Table
from gateway.site.values import Name, word

ModelName = Literal[
    "usual-day",
    "last-day",
    "same-weekday",
    "ridge",
    "tree",
    "bagged-trees",
    "boosted-trees",
    "support-vector",
    "gaussian-process",
    "network",
]
MODELS: tuple[ModelName, ...] = get_args(ModelName)
WEATHER_COLUMNS = ("temp_c", "wind_m_s", "ghi_w_m2")


def _names(value: Any) -> list[str]:
    return list(dict.fromkeys(map(word, value if isinstance(value, list) else [value])))


_WANTED = "a list of some of " + ", ".join(f'"{name}"' for name in MODELS)
Models = Annotated[tuple[ModelName, ...], Meta(description=_WANTED, extra={"parse": _names}, min_length=1)]


class Learning(Table, frozen=True, kw_only=True):
    """The forecast models that may be tried, and the device that measures the outside temperature."""

    models: Models = MODELS
    thermometer: Name | None = None  # a device whose temperature_c is that of the air outside
