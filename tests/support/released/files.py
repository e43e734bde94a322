"""The release's example files, and copies of them with other keys."""

import json
import shutil
import tomllib

from gateway import load_site
from support.released.facts import RELEASE, mgw

_WIRING_KEYS = ("device", "switch", "gauge", "electrolyser_switch", "fuel_cell_switch")
_WIRING_KEYS += ("reading", "bms", "grid_forming", "low_voltage_v")


def copy_examples(folder):
    return shutil.copytree(RELEASE / "config", folder / "config")


def read_toml(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


def _inline(value):
    if isinstance(value, dict):
        return "{" + ", ".join(_pairs(value)) + "}"
    return f"[{', '.join(map(_inline, value))}]" if isinstance(value, list) else json.dumps(value)


def _pairs(table):
    return [f"{json.dumps(key)} = {_inline(value)}" for key, value in table.items()]


def write_toml(path, document):
    tables = {name: value for name, value in document.items() if isinstance(value, dict)}
    lines = _pairs({name: value for name, value in document.items() if name not in tables})
    for name, table in tables.items():
        lines += [f"[{name}]", *_pairs(table)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def simplify(path):
    """Removes the devices, and plans one day by the hour, which is quick."""
    document = read_toml(path)
    planning = document.get("coordinator") or document.setdefault("dispatch", {})
    planning.update(horizon_h=24, step_min=60, replan_min=60)
    document.pop("device", None)
    for value in document.values():
        for table in value if isinstance(value, list) else [value] if isinstance(value, dict) else []:
            for key in _WIRING_KEYS:
                table.pop(key, None)
    write_toml(path, document)


def load_variant(config, kind, base, table, keys):
    """Loads the file `base`, with `keys` set in the table at the path `table`. Raises if it is refused."""
    inner = document = read_toml(config / base)
    for step in table:
        inner = inner[step] if isinstance(step, int) else inner.setdefault(step, {})
    inner.update(keys)
    path = write_toml((config / base).with_name("variant.toml"), document)
    if kind == "coordinator":
        return mgw("check", path)
    return load_site(path if kind == "site" else config / f"more/own-{kind}.toml")
