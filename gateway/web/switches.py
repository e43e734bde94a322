"""The controls: for each asset that takes overrides, its state and what the operator may ask of it."""

from dataclasses import dataclass

from gateway.analytics.dashboard_state import LiveState, OperatorAction
from gateway.site.assets import GRID
from gateway.site.tank import Machine, TankStore
from gateway.status import AssetStatus, known
from gateway.web.answers import TURNING, is_unseen
from gateway.web.i18n import Translator


@dataclass(frozen=True)
class Switch:
    """One asset's row among the controls. `held` describes its override, if it has one."""

    name: str
    label: str
    kind: str
    state: str
    held: str
    operations: dict[OperatorAction, str]  # each with the key of its words in a language file


def switches(w: Translator, live: LiveState) -> list[Switch]:
    """Return a row for each asset that takes overrides. There are none in observe mode."""
    if live.status.mode != "control":
        return []
    return [_switch(w, live, name) for name in live.switched if name in live.status.assets]


def _switch(w: Translator, live: LiveState, name: str) -> Switch:
    asset, held = live.status.assets[name], live.status.overrides.get(name)
    kind, left = asset.kind, ""
    tank = next((store for store in live.site.tanks if store.name == name), None)
    operations = _operations(asset, tank)
    if held:
        same = ("stop", "inhibit") if held.action == "stop" else (held.action,)
        operations = ["auto", *(operation for operation in operations if operation not in same)]
        left = w(f"held.{held.action}", left=w.duration(60 * held.left_min))
    keys = {
        operation: f"act.{kind}-{operation}" if w.has(f"act.{kind}-{operation}") else f"act.{operation}"
        for operation in operations
    }
    if kind == GRID:
        mode = live.status.grid.mode if live.status.grid else None
        return Switch(name, w("kind.grid"), kind, w.term("grid", mode) if mode else "", left, keys)
    state = w("devices.silent") if is_unseen(live, name) else w.term("state", known(asset.state) or "")
    working = (tank.charger.mode, tank.discharger.mode) if tank else (*TURNING, "on")
    if asset.kw and asset.state in working:
        state += f" · {w.amount(abs(asset.kw), 'kW')}"
    return Switch(name, name, kind, state, left, keys)


def _operations(asset: AssetStatus, tank: TankStore | None) -> list[OperatorAction]:
    if tank:
        machines: dict[OperatorAction, Machine] = {"start": tank.discharger, "fill": tank.charger}
        return [*(operation for operation, machine in machines.items() if machine.rated_kw), "stop"]
    if asset.kind == "genset":
        return ["start", "stop" if asset.state in TURNING else "inhibit"]
    return ["island" if asset.kind == GRID else "shed"]
