"""Live values as plain JSON for other programs, and Home Assistant's discovery messages for them."""

from typing import Any

import msgspec

from gateway.status import AssetStatus, Status, as_document
from gateway.sync.topics import escape, live_topic

# By the key of an asset in the status: a label, and what Home Assistant needs to know.
_SENSORS: dict[str, tuple[str, dict[str, str]]] = {
    "kw": ("power", {"device_class": "power", "unit_of_measurement": "kW", "state_class": "measurement"}),
    "soc_pct": (
        "charge",
        {"device_class": "battery", "unit_of_measurement": "%", "state_class": "measurement"},
    ),
    "fuel_l": ("fuel", {"unit_of_measurement": "L", "state_class": "measurement"}),
    "state": ("state", {}),
}
_MISSED_BEFORE_EXPIRY = 3


def _sensor_values(asset: AssetStatus) -> dict[str, Any]:
    return {key: value for key, value in as_document(asset).items() if key in _SENSORS}


def live_payload(status: Status) -> bytes:
    """Return the JSON for the live topic: the time, each asset's main values and the active alarms."""
    assets = {
        name: {key: round(v, 3) if isinstance(v, float) else v for key, v in _sensor_values(asset).items()}
        for name, asset in status.assets.items()
    }
    return msgspec.json.encode({"time": status.time, "assets": assets, "alarms": status.active_alarms})


def discovery(site: str, status: Status, period_s: int) -> dict[str, bytes]:
    """Return Home Assistant's discovery messages by topic.

    The site is the node id, which is the topic level that the ACL ties to its user.
    """
    node = escape(site)
    sensors: dict[str, dict[str, str]] = {
        "alarms": {"name": "Active alarms", "value_template": "{{ value_json.alarms | length }}"}
    }
    for name, asset in status.assets.items():
        # escaped, so that a name is never run as template code
        literal = '"' + "".join(c if c.isalnum() else f"\\U{ord(c):08x}" for c in name) + '"'
        for key in _sensor_values(asset):
            label, keys = _SENSORS[key]
            template = "{{ value_json.assets[" + literal + "]." + key + " }}"
            sensors[f"{escape(name)}-{key}"] = {"name": f"{name} {label}", "value_template": template} | keys
    shared = {
        "state_topic": live_topic(site),
        "expire_after": _MISSED_BEFORE_EXPIRY * period_s + 30,
        "device": {"identifiers": [f"mgw.{node}"], "name": site, "model": "microgrid-gateway"},
    }
    return {
        f"homeassistant/sensor/{node}/{sensor}/config": msgspec.json.encode(
            {"unique_id": f"mgw.{node}.{sensor}", **keys, **shared}
        )
        for sensor, keys in sensors.items()
    }
