"""Voltage and reactive set-points, for the sources that take them."""

from firmware_bridge.portable.droop import MOST_V_OFFSET, clamp
from gateway.secondary.actuation.setpoints import Setpoint, Setpoints
from gateway.secondary.plant import Commands
from gateway.site.connection import Source
from gateway.site.model import Site
from gateway.site.wiring import Wiring, wired_assets

_BAND_SHARE, _BAND_PU = 0.01, 0.001


def add_setpoints(setpoints: Setpoints, site: Site, wiring: Wiring, commands: Commands) -> None:
    """A source that is given none is handed back. Sources behind one inverter add their reactive power."""
    for kind, name, table in wired_assets(site):
        idle = kind == "genset" and name not in commands.running
        if idle or not table.device or not isinstance(table, Source):
            continue
        own, levers = setpoints[table.device], wiring.models[table.device].levers
        saved_settings = table.voltage_control == "voltage"
        if name in commands.kvar and "setpoint_kvar" in levers:
            kvar = commands.kvar[name] + (own.get("setpoint_kvar", Setpoint(None)).value or 0.0)
            own["setpoint_kvar"] = Setpoint(
                kvar, _BAND_SHARE * (table.rated_kva or table.size), needed=not saved_settings
            )
        if name in commands.voltage_pu and "voltage_setpoint_pu" in levers:
            pu = clamp(commands.voltage_pu[name], 1 - MOST_V_OFFSET, 1 + MOST_V_OFFSET)
            own.setdefault("voltage_setpoint_pu", Setpoint(pu, _BAND_PU, needed=True))
