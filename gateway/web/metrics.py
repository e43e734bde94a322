"""The status in Prometheus's text format."""

from collections.abc import Iterator, Mapping
from typing import Any

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_HELP = {
    "info": "Always 1. The labels give the site and its mode",
    "tick_age_seconds": "Time since the last control tick",
    "ticks_total": "Control ticks since the start",
    "ticks_missed_total": "Control ticks that were left out",
    "plans_total": "Plans made since the start or the last reload",
    "following_plan": "1 while a plan is followed, 0 on rules",
    "clock_trusted": "1 while the clock is believed",
    "device_up": "1 while the device gives values",
    "device_value": "A device's reading. Its name carries its unit",
    "power_kw": "Sources, discharge, import and consumption are positive",
    "command_kw": "What control asks for, or in observe mode would",
    "soc_pct": "State of charge of a battery, or the level of a hydrogen tank",
    "voltage_pu": "Measured at the asset, on a network",
    "fuel_l": "Fuel in the tank",
    "asset_state": "1 for the present state of a genset, a load or a hydrogen store",
    "alarms_active": "Alarms whose cause stands",
    "alarm": "1 for each alarm whose cause stands",
    "bus_voltage_pu": "Control's estimate, or in observe mode what is metered",
    "network_loss_kw": "Lost in the lines, by control's estimate",
    "grid_mode": "1 for the present mode of a site with nodes",
    "grid_frequency_hz": "The microgrid's frequency",
    "grid_voltage_v": "The microgrid's voltage",
    "sync_connected": "1 while the broker is reached",
    "sync_records_waiting": "Records that the coordinator lacks",
}
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})


def metrics_text(status: Mapping[str, Any]) -> str:
    """What is unknown is left out."""
    lines: dict[str, list[str]] = {}
    for name, value, labels in _samples(status):
        if value is not None:
            pairs = ",".join(f'{key}="{str(text).translate(_ESCAPES)}"' for key, text in labels.items())
            lines.setdefault(name, []).append(
                f"mgw_{name}{f'{{{pairs}}}' if pairs else ''} {float(value)!r}\n"
            )
    return "".join(
        f"# HELP mgw_{name} {_HELP[name]}.\n"
        f"# TYPE mgw_{name} {'counter' if name.endswith('_total') else 'gauge'}\n{''.join(own)}"
        for name, own in lines.items()
    )


def _samples(status: Mapping[str, Any]) -> Iterator[tuple[str, float | None, dict[str, str]]]:
    yield "info", 1, {"site": status["site"], "mode": status["mode"]}
    yield "tick_age_seconds", status["age_s"], {}
    yield "ticks_total", status["ticks"]["count"], {}
    yield "ticks_missed_total", status["ticks"]["missed"], {}
    yield "plans_total", status["plans"], {}
    yield "following_plan", status["following"] == "plan", {}
    yield "clock_trusted", status["clock_trusted"], {}
    for name, device in status["devices"].items():
        yield "device_up", device["ok"], {"device": name}
        yield from (("device_value", v, {"device": name, "name": key}) for key, v in device["values"].items())
    for name, asset in status["assets"].items():
        labels = {"asset": name, "kind": asset["kind"]}
        yield "power_kw", asset["kw"], labels
        yield from (
            (key, asset.get(key), labels) for key in ("command_kw", "soc_pct", "fuel_l", "voltage_pu")
        )
        if "state" in asset:
            yield "asset_state", 1, labels | {"state": asset["state"]}
    active = [alarm["key"] for alarm in status["alarms"] if alarm["active"]]
    yield "alarms_active", len(active), {}
    yield from (("alarm", 1, {"key": key}) for key in active)
    for bus, pu in (status["network"] or {}).get("voltage_pu", {}).items():
        yield "bus_voltage_pu", pu, {"bus": bus}
    if mode := (status["grid"] or {}).get("mode"):
        yield "grid_mode", 1, {"mode": mode}
    for section, keys in (
        ("grid", ("frequency_hz", "voltage_v")),
        ("network", ("loss_kw",)),
        ("sync", ("connected", "records_waiting")),
    ):
        yield from ((f"{section}_{key}", (status.get(section) or {}).get(key), {}) for key in keys)
