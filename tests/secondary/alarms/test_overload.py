"""The power flow of the meters, and the alarm for a branch over its rating."""

import pytest

from gateway.network.metered import MeteredFlow
from gateway.secondary.plant import Commands
from gateway.series.power import site_power
from gateway.web.alarms import alarm_title
from gateway.web.i18n import Translator
from plant_emulator.plant import EmulatedPlant
from support.bench import NOWHERE
from support.feeders import feeder_site, two_buses, write_rows
from support.sites import START, bank, load, make_series

GRID = {"import_kw": 100, "import_price_per_kwh": 0.2}


def test_the_current_is_the_plant_s_though_the_load_is_known_only_from_the_balance(tmp_path):
    site = feeder_site(tmp_path, *two_buses(0.7, max_a=10), grid=GRID, load=load(zip=[1, 0, 0]))
    plant = EmulatedPlant(site, site_power(site, make_series(1, 20)))
    kw = [plant.apply(Commands({}), time_s, 60) for time_s in (START, START + 60)][-1].kw["grid"]
    flow = MeteredFlow(site)
    point = flow.point({"grid": kw, "village": kw}, {}, {"grid": 0.0}, on_grid=True)
    loading_pct = 100 * point.current[0, 0] / flow.feeder.branches.max_current[0]
    assert loading_pct == pytest.approx(plant.ledger.max_loading_pct, rel=0.015)
    assert flow.point({"grid": kw}, {}, {}, on_grid=True) is None
    assert flow.point({"grid": 0, "village": 0}, {}, {}, on_grid=False) is None


def test_a_tie_and_a_reactive_set_point_load_their_branch(tmp_path):
    tie = {"name": "east", "import_kw": 10, "export_kw": 10, "bus": 2}
    site = feeder_site(tmp_path, *two_buses(0.001), grid=GRID, battery=bank(bus=2), tie=tie)
    point = MeteredFlow(site).point({"grid": 4, "bank": 0, "east": -4}, {"bank": 3}, {}, on_grid=True)
    assert point.current[0, 0] == pytest.approx(5, rel=1e-3)


@pytest.mark.parametrize(
    ("mode", "kw", "alarms"), [("control", 9, True), ("observe", 9, True), ("control", 7, False)]
)
def test_a_load_that_nothing_can_shed_raises_it(bench, tmp_path, mode, kw, alarms):
    files = {name: tmp_path / f"{name}.csv" for name in ("buses", "branches")}
    for path, rows in zip(files.values(), two_buses(0.05, max_a=10), strict=True):
        write_rows(path, rows)
    tables = {
        "network": {name: str(path) for name, path in files.items()},
        "dispatch": {"strategy": "load-following"},
        "battery": bank(device="inverter"),
        "load": load(),
        "device": {"name": "inverter", "profile": "udp-json", "host": NOWHERE, "udp_port": 9000},
    }
    run = bench(tables, make_series(2, kw), mode=mode, tick_s=20)
    run.run(4)
    assert "overload:1" not in run.alarms
    run.run(2)
    assert ("overload:1" in run.alarms) == alarms
    assert not alarms or "130 % of its rating" in run.gateway.alarms.listed["overload:1"].text


@pytest.mark.parametrize(("language", "words"), [("en", "overloaded"), ("es", "sobrecarg")])
def test_the_operator_reads_which_branch(language, words):
    title = alarm_title(Translator(language), "overload:T1")
    assert words in title and "T1" in title
