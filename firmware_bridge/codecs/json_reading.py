"""Numbers and a timestamp from a meter's JSON message."""

import json
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from firmware_bridge.codecs.framing import FrameError
from firmware_bridge.device import JsonField, Values

MAX_MESSAGE_BYTES = 16_384
_SURELY_MILLISECONDS = 1e11  # as seconds, this is past the year 5000
_SWITCH_WORDS = {"on": 1.0, "off": 0.0}


def load_object(payload: bytes) -> dict[str, Any]:
    document = _load(payload)
    if not isinstance(document, dict):
        raise FrameError("a message that is no JSON object")
    return document


def _load(payload: bytes) -> Any:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise FrameError(f"a message of more than {MAX_MESSAGE_BYTES} bytes")
    try:
        return json.loads(payload)
    except (ValueError, RecursionError):
        raise FrameError("a message that is not JSON") from None


def decode(payload: bytes, fields: Mapping[str, JsonField]) -> tuple[Values, float | None]:
    """The values that are numbers, and the field `time` in Unix seconds."""
    document = _load(payload)
    values = {}
    for name, field in fields.items():
        if name != "time" and (found := number(_follow(document, field.path))) is not None:
            values[name] = found * field.scale
    return values, _timestamp(document, fields["time"]) if "time" in fields else None


def number(item: object) -> float | None:
    if isinstance(item, str):
        item = _SWITCH_WORDS.get(item.lower(), item)
    if not isinstance(item, str | int | float):
        return None
    try:
        value = float(item)
    except (ValueError, OverflowError):
        return None
    return value if math.isfinite(value) else None


def _list_index(step: str) -> int | None:
    return int(step) if step.isdecimal() and len(step) < 5 else None


def _follow(item: object, path: str) -> object:
    for step in path.split("."):
        if isinstance(item, dict):
            item = item.get(step)
        elif isinstance(item, list) and (index := _list_index(step)) is not None and index < len(item):
            item = item[index]
        else:
            return None
    return item


def _timestamp(document: object, field: JsonField) -> float | None:
    item = _follow(document, field.path)
    if (count := number(item)) is not None:
        stamp = count * field.scale
        return number(stamp / 1000 if stamp > _SURELY_MILLISECONDS else stamp)
    try:
        moment = datetime.fromisoformat(str(item))
    except ValueError:
        return None
    # Local time without an offset then looks like a clock that is wrong by whole hours, which is allowed for.
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
