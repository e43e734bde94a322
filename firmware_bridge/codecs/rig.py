"""JSON datagrams to and from a hardware-in-the-loop rig. See docs/reference/devices-other.md."""

import json
from dataclasses import dataclass, field
from typing import Any, get_args

from firmware_bridge.codecs.framing import FrameError
from firmware_bridge.codecs.json_reading import load_object, number
from firmware_bridge.device import LeverName, Values

VERSION = 1
_MAX_NAME_CHARACTERS = 64
_MAX_VALUES = 128


@dataclass(frozen=True)
class Request:
    device: str
    session: str
    seq: int
    op: str  # read, write or release
    lever: LeverName | None = None
    value: float | None = None
    lease_s: float | None = None


@dataclass(frozen=True)
class Reply:
    device: str
    session: str
    seq: int
    values: Values = field(default_factory=dict)
    levers: dict[LeverName, float | None] = field(default_factory=dict)  # each with the command that stands
    error: str | None = None


def encode(message: Request | Reply) -> bytes:
    given = {key: item for key, item in vars(message).items() if item is not None}
    return json.dumps({"mgw": VERSION} | given).encode()


def decode_request(datagram: bytes) -> Request:
    document = _open(datagram)
    op, lever = document.get("op"), document.get("lever")
    value, lease_s = number(document.get("value")), number(document.get("lease_s"))
    if op not in ("read", "write", "release") or (op != "read" and lever not in get_args(LeverName)):
        raise FrameError("a request with an unknown `op` or `lever`")
    if op == "write" and (value is None or lease_s is None or lease_s <= 0):
        raise FrameError("a write without `value` or `lease_s`")
    return Request(document["device"], document["session"], document["seq"], op, lever, value, lease_s)


def decode_reply(datagram: bytes) -> Reply:
    document = _open(datagram)
    address = document["device"], document["session"], document["seq"]
    if error := document.get("error"):
        return Reply(*address, error="".join(filter(str.isprintable, str(error)[:200])) or "no reason given")
    values, levers = document.get("values"), document.get("levers", {})
    if not isinstance(values, dict) or not isinstance(levers, dict) or len(values) > _MAX_VALUES:
        raise FrameError(f"a reply whose `values` or `levers` is no object of at most {_MAX_VALUES} names")
    return Reply(
        *address,
        {
            name: value
            for name, item in values.items()
            if _is_name(name) and (value := number(item)) is not None
        },
        {lever: number(levers[lever]) for lever in get_args(LeverName) if lever in levers},
    )


def _is_name(name: str) -> bool:
    return name.isascii() and name.isidentifier() and len(name) <= _MAX_NAME_CHARACTERS


def _open(datagram: bytes) -> dict[str, Any]:
    document = load_object(datagram)
    if document.get("mgw") != VERSION:
        raise FrameError(f"a message that is not of protocol version {VERSION}")
    if [type(document.get(key)) for key in ("device", "session", "seq")] != [str, str, int]:
        raise FrameError("a message without `device`, `session` or `seq`")
    return document
