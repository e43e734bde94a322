"""A live site whose hydrogen plant has a PLC."""

from support.bench import modbus, victron
from support.hydrogen import tank
from support.sites import make_series

LOW, FULL = {"soc_initial_pct": 23}, {"soc_initial_pct": 99.5}


NIGHT, NOON = make_series(8, 6), make_series(16, 4, 0.35)  # 6.5 kW to spare


def plc(battery=(), **keys):
    tables = victron(battery, hydrogen=tank(**{"device": "plc", "start_timeout_s": 60} | keys))
    return tables | {"device": [*tables["device"], modbus("plc", "hydrogen-plc", 2)]}
