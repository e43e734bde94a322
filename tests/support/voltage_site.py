"""A village on a feeder whose sources take voltage set-points."""

from support.bench import NOWHERE, modbus
from support.sites import ROOT, START, bank, load, make_series, pv

FEEDER = {name: str(ROOT / "config" / "weak-feeder" / f"{name}.csv") for name in ("buses", "branches")}


NOON = {"series": make_series(16, 6, 0.6), "start_s": START + 12 * 3600}


def village(holder="udp-json", control="voltage", array="reactive"):
    place = {"host": NOWHERE, "udp_port": 9000} if holder == "udp-json" else {"host": NOWHERE}
    return {
        "network": FEEDER | {"min_voltage_pu": 0.95},
        "pv": pv(device="solar", bus="mill", rated_kva=30, voltage_control=array),
        "battery": bank(device="inverter", bus="plant", rated_kva=35, voltage_control=control),
        "load": load(),
        "device": [modbus("solar", "sunspec", 1), {"name": "inverter", "profile": holder} | place],
    }
