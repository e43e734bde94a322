"""The three controllers in the live gateway, over the wires."""

import json
import time

import pytest

from gateway.cli import main
from gateway.common.errors import InputError, PlanningError
from gateway.secondary.control.strategies.tree_file import encoded, own_model_path
from gateway.store.records import Sample, asset_key
from support.bench import victron
from support.hydrogen_plc import plc
from support.sites import START, make_series, make_site, site_text
from support.trees import model_of

SMALL = {"capacity_kwh": 20, "soc_initial_pct": 52}
RULES = """soc_pct low = falls 45 45\nsoc_pct high = rises 60 60\ngenset_pct full = triangle 90 100 110
if soc_pct is low or genset_on is yes and soc_pct is not high then genset is on\nalways genset_pct is full"""
TREES = {"genset": [[10, 500, [0, 45000, 100000, 0], [0, 60000, 100000, 0]]], "genset_pct": [100000]}


def between_45_and_60(name, folder):
    """The same band, said in each controller's way."""
    (folder / "r.txt").write_text(RULES)
    model = model_of(make_site(**victron(SMALL)), TREES)
    (folder / "m.json").write_text(encoded(model).replace('"step_min":60', '"step_min":1'))
    return {
        "hysteresis": {"genset_on_soc_pct": 45, "genset_off_soc_pct": 60},
        "fuzzy": {"rules": str(folder / "r.txt")},
        "tree": {"model": str(folder / "m.json")},
    }[name]


@pytest.mark.parametrize("key", ["strategy", "fallback"])
@pytest.mark.parametrize("name", ["hysteresis", "fuzzy", "tree"])
def test_each_runs_a_real_genset_between_its_levels(bench, tmp_path, name, key):
    def fail(_):
        raise PlanningError("it is broken")

    tables = victron(SMALL, dispatch={key: name}, controller=between_45_and_60(name, tmp_path))
    run = bench(tables, make_series(3, 8), tick_s=20)
    run.solve = fail
    assert run.run(15, until=run.turning)
    assert run.status["assets"]["bank"]["soc_pct"] == pytest.approx(44.5, abs=1.5)
    assert run.run(30, until=lambda: not run.turning())
    assert run.status["assets"]["bank"]["soc_pct"] == pytest.approx(60.5, abs=1.5)
    assert run.rig.ledger.unserved_kwh == 0
    assert run.alarms == ({"planner"} if key == "fallback" else set())


@pytest.mark.parametrize("name", ["hysteresis", "fuzzy"])
def test_curtailed_sun_reaches_the_electrolyser(bench, name):
    tables = plc({"soc_initial_pct": 100}) | {"dispatch": {"strategy": name}}
    run = bench(tables, make_series(3, 4, 0.7), tick_s=20)
    run.run(10)
    assert run.status["assets"]["h2"]["kw"] == pytest.approx(-10, abs=0.5)


def test_bad_rules_stop_a_start_but_not_a_running_gateway(bench, tmp_path):
    tables = victron(SMALL, dispatch={"strategy": "fuzzy"}, controller=between_45_and_60("fuzzy", tmp_path))
    run = bench(tables, make_series(3, 8), tick_s=20)
    run.run(1)
    (tmp_path / "r.txt").write_text("always genset is of")
    with pytest.raises(InputError, match="line 1"):
        run.gateway.reload(run.site())
    run.run(1)
    assert not run.turning()
    (tmp_path / "r.txt").write_text("always genset is on")
    run.gateway.reload(run.site())
    assert run.run(2, until=run.turning)
    run.stop()
    (tmp_path / "r.txt").write_text("always genset is of")
    with pytest.raises(InputError, match="line 1"):
        run.start()
    run.store_writer.close()


def test_a_gateway_teaches_itself_apart_from_control(bench, capsys):
    tables = victron(dispatch={"strategy": "tree"})
    run = bench(tables, make_series(6, 4), tick_s=30)

    def notes():
        return [event.text for event in run.events if event.kind == "tree"]

    def law():
        return run.gateway.last.outcome.situation.site.loaded_controllers.tree

    past = {asset_key("village", "kw"): 8.0, asset_key("array", "kw"): 1.0}
    run.store.append([Sample(time_s, 900, past) for time_s in range(START - 8 * 86400, START, 900)])
    run.run(10.5)
    assert "Hysteresis stands in" in notes()[0]
    assert law() is None  # the tick that started the training has not waited for it
    deadline = time.monotonic() + 300
    while len(notes()) < 2 and time.monotonic() < deadline:
        time.sleep(0.1)
        run.gateway.trees.offer(run.gateway.now())
    assert "is in use" in notes()[1]
    run.run(0.5)
    learnt = law()
    assert set(learnt["outputs"]) == {"genset", "genset_pct"}

    run.stop()
    run.start()
    run.run(1)
    assert law() == learnt
    run.stop()
    run.path.write_text(site_text(**tables))
    assert main(["train", str(run.path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["plans"] >= 16

    own_model_path(run.site()).write_text("{")
    run.start()
    run.run(1)
    assert law() is None
    assert "The stored tree is not used" in notes()[2]
