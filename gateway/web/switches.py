"""The controls: for each asset that takes overrides, its state and what the operator may ask of it."""

from dataclasses import dataclass
from typing import Any

from gateway.analytics.dashboard_state import Deed, Moment
from gateway.site.assets import GRID
from gateway.site.hydrogen import Hydrogen
from gateway.web.answers import TURNING, is_unseen
from gateway.web.i18n import Words


@dataclass(frozen=True)
class Switch:
    name: str
    label: str
    kind: str
    state: str
    held: str
    deeds: dict[Deed, str]  # each with the key of its words in a language file


def switches(w: Words, moment: Moment) -> list[Switch]:
    if moment.status["mode"] != "control":
        return []
    return [_switch(w, moment, name) for name in moment.switched if name in moment.status["assets"]]


def _switch(w: Words, moment: Moment, name: str) -> Switch:
    asset, held = moment.status["assets"][name], moment.status["overrides"].get(name)
    kind, left = asset["kind"], ""
    deeds = _deeds(asset, next((store for store in moment.site.hydrogen if store.name == name), None))
    if held:
        same = ("stop", "inhibit") if held["action"] == "stop" else (held["action"],)
        deeds = ["auto", *(deed for deed in deeds if deed not in same)]
        left = w(f"held.{held['action']}", left=w.duration(60 * held["left_min"]))
    keys = {deed: f"act.{kind}-{deed}" if w.has(f"act.{kind}-{deed}") else f"act.{deed}" for deed in deeds}
    if kind == GRID:
        mode = (moment.status["grid"] or {}).get("mode")
        return Switch(name, w("kind.grid"), kind, w.term("grid", mode) if mode else "", left, keys)
    state = w("devices.silent") if is_unseen(moment, name) else w.term("state", asset["state"])
    if asset["kw"] and asset["state"] in (*TURNING, "on", "electrolyser", "fuel-cell"):
        state += f" · {w.amount(abs(asset['kw']), 'kW')}"
    return Switch(name, name, kind, state, left, keys)


def _deeds(asset: dict[str, Any], store: Hydrogen | None) -> list[Deed]:
    if store:
        ratings_kw: dict[Deed, float] = {"start": store.fuel_cell_kw, "fill": store.electrolyser_kw}
        return [*(deed for deed, kw in ratings_kw.items() if kw), "stop"]
    if asset["kind"] == "genset":
        return ["start", "stop" if asset["state"] in TURNING else "inhibit"]
    return ["island" if asset["kind"] == GRID else "shed"]
