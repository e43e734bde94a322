"""Sites with a tie, and their reports."""

from gateway.secondary.control.memory import Now
from gateway.series.power import site_power
from gateway.simulation.cycle import Cycle
from gateway.tertiary.planner import deadline as deadline
from plant_emulator.plant import EmulatedPlant
from support.sites import START, bank, load, make_series, make_site

HOUR = 3600


TIE = {"name": "line", "import_kw": 10, "export_kw": 10}


def tied(name="test", **tables):
    return make_site(site={"name": name}, **{"battery": bank(), "load": load(), "tie": TIE} | tables)


def report_from(site):
    cycle = Cycle(site, EmulatedPlant(site, site_power(site, make_series(48, 4))))
    cycle.read(Now(START, 0, HOUR))
    return cycle.report()
