"""The imports, arguments and attributes that the release's manual shows."""

import json
from datetime import datetime

import pytest

import gateway
from firmware_bridge.portable.controller import wishes
from firmware_bridge.portable.signals import is_wanted
from support.released.facts import RELEASE, mgw

CONFIG = RELEASE / "config"


def planned(example):
    site = gateway.load_site(path=str(CONFIG / example))
    series = gateway.load_series(site=site, path=RELEASE / "series.csv", date_order="dmy", decimal=".")
    assert list(series.repairs) == []
    return gateway.make_plan(site=site, series=series, start=datetime.fromisoformat("2026-03-05T00:00"))


def test_a_plan_has_its_documented_attributes():
    plan = planned("village.toml")
    line, run = plan.timeline, plan.runs[0]
    assert isinstance(plan, gateway.Plan) and (plan.made_by, plan.starts) == ("optimiser", len(plan.runs))
    assert (line.start_s, line.step_s, line.steps) == (1772683200, 3600, 36)
    arrays = (plan.kw["array"], plan.soc_pct["old-bank"], plan.running["diesel"], plan.unserved_kw)
    assert {array.shape for array in arrays} == {(36,)}
    assert plan.co2_kg == pytest.approx(2.68 * plan.fuel_l) and plan.cost > plan.fuel_l >= run.fuel_l > 0
    assert run.genset == "diesel" and line.start_s <= run.start_s < run.end_s and run.reason.endswith(".")
    assert all(isinstance(note, str) for note in plan.notes)


def test_a_plan_values_hydrogen():
    assert planned("hydrogen.toml").hydrogen_value_per_kwh["hydrogen"] > 0


def test_the_names_and_the_error():
    assert set(gateway.__all__) >= {
        "InputError",
        "Plan",
        "__version__",
        "load_series",
        "load_site",
        "make_plan",
    }
    assert gateway.__version__[0].isdigit()
    with pytest.raises(ValueError, match="absent") as refusal:
        gateway.load_site(CONFIG / "absent.toml")
    assert refusal.type is gateway.InputError


@pytest.mark.parametrize(("soc_pct", "wanted"), [(22, True), (90, False)])
def test_a_boards_program_runs_a_released_controller(soc_pct, wanted):
    controller = json.loads((RELEASE / "controller.json").read_text())
    readings = {"soc_pct": soc_pct, "hydrogen_pct": 0, "load_kw": 12, "renewable_kw": 0, "hour": 20.5}
    readings.update(
        price=0, import_kw=0, genset_on=0, genset_min=0, electrolyser_on=0, fuel_cell_on=0, curtailed=0
    )
    assert is_wanted(wishes(controller, readings), "genset") == wanted


def test_a_board_gets_the_files_that_the_manual_names(tmp_path):
    mgw("controller", CONFIG / "village.toml", "--strategy", "fuzzy", "--board", tmp_path / "board")
    mgw("node", CONFIG / "nodes.toml", "east-node", "--board", "esp32", "--out", tmp_path / "node")
    named = {"board/controller.json", "board/firmware_bridge/portable/controller.py", "node/main.py"}
    named |= {"node/node.json", "node/wiring.json", "node/firmware_bridge/node/machine_board.py"}
    assert named - {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")} == set()
