"""An alarm as the operator reads it: what is wrong and what to do, found from its key."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from gateway.web.i18n import Translator

# These put no load at risk.
_MINOR = frozenset({
    "budget", "card", "clock-restored", "dashboard", "data-partition", "disk-full", "island", "rejected",
    "site-file", "socket", "update", "updating",
})  # fmt: skip
_MINOR_FAMILIES = ("store-", "sync-")
# What must be mended comes before what follows from it.
_CAUSES = (
    "hydrogen-unasked", "feeder", "locked-out", "stopped-by-hand", "manual", "resting", "fuel", "fuel-cell",
    "blackout", "frequency", "low", "fault", "sensor", "resync", "grid", "device",
    "overload", "voltage-high", "voltage-low",
)  # fmt: skip
_NAMES_A_LEVER = ("command", "setting")


@dataclass(frozen=True)
class Advice:
    key: str
    title: str
    todo: str
    detail: str
    raised_s: float
    active: bool
    acknowledged: bool
    serious: bool
    on_acknowledging: str  # what that sets off, if anything


def alarm_title(words: Translator, key: str) -> str:
    return _text(words, key, "title")


def advised(words: Translator, alarms: Iterable[Mapping[str, Any]]) -> list[Advice]:
    """From the status's alarms, the most pressing first."""
    found = []
    for alarm in alarms:
        key, kind = alarm["key"], alarm["key"].partition(":")[0]
        effect = f"alarm.{kind}.ack"
        found.append(
            Advice(
                key,
                alarm_title(words, key),
                _text(words, key, "do"),
                alarm["text"] if words.shows_details else "",
                datetime.fromisoformat(alarm["raised"]).timestamp(),
                alarm["active"],
                alarm["acknowledged"],
                kind not in _MINOR and not kind.startswith(_MINOR_FAMILIES),
                words(effect) if words.has(effect) and alarm["active"] else "",
            )
        )
    return sorted(found, key=_urgency)


def _urgency(alarm: Advice) -> tuple[bool, bool, bool, int, float]:
    kind = alarm.key.partition(":")[0]
    rank = _CAUSES.index(kind) if kind in _CAUSES else len(_CAUSES)
    return not alarm.active, not alarm.serious, alarm.acknowledged, rank, -alarm.raised_s


def _text(words: Translator, key: str, part: str) -> str:
    kind, _, name = key.partition(":")
    if kind in _NAMES_A_LEVER:
        name = name.rpartition(":")[0]
    if words.has(f"alarm.{kind}.{part}"):
        return words(f"alarm.{kind}.{part}", name=name)
    return words(f"alarm.unknown.{part}", name=key)
