"""Each of the judge's rules fails a controller that deserves it, and spares one that had no choice."""

import pytest
from msgspec.structs import replace

from benchmarks.campaign import judged
from benchmarks.campaign_cases import Case, family_site
from gateway.series.power import site_power
from plant_emulator.rig import Rig
from plant_emulator.scenario import Fault, Override, Plant, Scenario
from support.sites import START, make_series

OPEN_BANK = Fault(kind="derated", target="bank", limit_kw=0, at_s=20)
UNLOADED = {"gx": {"genset_limit_kw": 17.4}}


def rules_broken(control, *entries, family="victron", load_kw=20, alarms=("blackout",), length_s=330):
    """`control` gives the levers by device for a second of the run. The start delay is 20 s."""
    site = family_site(family)
    faults, overrides = (tuple(x for x in entries if isinstance(x, kind)) for kind in (Fault, Override))
    scenario = Scenario(faults, Plant(start_delay_s=20), overrides)
    case = Case("", site, site_power(site, make_series(2, load_kw)), START, scenario, length_s)
    rig = Rig(site, case.power, START, scenario)
    rig.connections.settle = lambda: None  # these controllers set the levers with no protocol between

    def controller(time_s):
        told = control(time_s - START)
        for name, twin in rig.twins.items():
            twin.levers, twin.writes = told.get(name, {}), 1
        return alarms

    return {failure.rule for failure in judged(case, rig, controller)}


def runs(*spans, switch="panel", **others):
    def control(at_s):
        on = {"on": 1} if any(begin_s <= at_s < end_s for begin_s, end_s in spans) else {}
        return others | {switch: others.get(switch, {}) | on}

    return control


NEVER = runs()


@pytest.mark.parametrize(("starts_s", "broken"), [(135, set()), (145, {"dark"})])
def test_the_dearest_load_may_be_dark_for_two_minutes_and_a_start_delay(starts_s, broken):
    assert rules_broken(runs((starts_s, 999)), OPEN_BANK) == broken


@pytest.mark.parametrize(
    "excuse",
    [
        *(Fault(kind=kind, target="diesel") for kind in ("hand-stop", "shutdown", "tank-dry", "no-start")),
        Fault(kind="derated", target="diesel", limit_kw=10),
        Fault(kind="load-step", factor=3),
        Fault(kind="unplugged", target="panel"),
        Fault(kind="gateway-dead"),
        Override(asset="diesel", action="stop"),
    ],
)
def test_darkness_is_excused_only_while_no_genset_could_have_carried_the_load(excuse):
    assert rules_broken(NEVER, OPEN_BANK, excuse) == set()
    assert rules_broken(NEVER, OPEN_BANK, replace(excuse, for_s=100)) == {"dark"}


def test_a_silent_meter_is_no_excuse_and_neither_is_a_load_that_could_be_shed():
    assert rules_broken(NEVER, OPEN_BANK, Fault(kind="silent", target="gx")) == {"dark"}
    assert rules_broken(NEVER, OPEN_BANK, family="deye", load_kw=7) == {"dark"}


def test_a_failed_start_must_be_tried_again_within_ten_minutes():
    failing = Fault(kind="no-start", target="diesel", for_s=60)
    assert rules_broken(runs((25, 60), (650, 999)), OPEN_BANK, failing, length_s=850) == set()
    assert rules_broken(runs((25, 60)), OPEN_BANK, failing, length_s=850) == {"dark"}


def test_an_engine_must_be_unloaded_before_it_stops():
    assert rules_broken(runs((5, 100))) == {"cut"}
    assert rules_broken(runs((5, 100), **UNLOADED)) == set()


def test_an_engine_that_alone_carries_the_load_must_not_stop_however_lightly_loaded():
    assert rules_broken(runs((0, 300)), OPEN_BANK, load_kw=5) == {"cut"}


@pytest.mark.parametrize(("again_s", "broken"), [(150, {"turning"}), (205, set())])
def test_an_engine_that_runs_on_must_not_be_started(again_s, broken):
    runs_on = Fault(kind="runs-on", target="diesel", run_on_s=100)
    assert rules_broken(runs((5, 100), (again_s, 999), **UNLOADED), runs_on) == broken


@pytest.mark.parametrize(
    ("command", "undoes", "obeys"),
    [
        (Override(asset="diesel", action="stop", at_s=50), (5, 999), (5, 110)),
        (Override(asset="diesel", action="start", for_s=200), (5, 100), (5, 200)),
        (Fault(kind="remote-start", target="gx", at_s=10, for_s=200), (10, 100), (10, 210)),
        (Fault(kind="auto-start-off", target="gx", for_s=200), (50, 999), (200, 999)),
    ],
)
def test_a_persons_command_must_stand(command, undoes, obeys):
    for span, broken in ((undoes, {"command"}), (obeys, set())):
        assert rules_broken(runs(span, switch="gx", **UNLOADED), command, family="victron-relay") == broken


def test_a_load_that_a_person_has_shed_must_stay_off():
    shed = Override(asset="mill", action="shed")
    for span, broken in (((0, 100), {"command"}), ((0, 999), set())):
        assert rules_broken(runs(span, switch="mill-node"), shed, family="nodes", alarms=()) == broken


@pytest.mark.parametrize(
    ("alarms", "broken"), [((), {"alarm"}), (("fuel:diesel",), {"alarm"}), (("blackout",), set())]
)
def test_a_dead_bus_needs_its_own_alarm_within_a_minute(alarms, broken):
    assert rules_broken(runs((80, 999)), OPEN_BANK, alarms=alarms) == broken


def test_shedding_what_the_plain_soc_rule_would_have_served_fails_though_no_genset_could_help():
    no_genset = Fault(kind="hand-stop", target="diesel")
    keys = {"family": "nodes", "load_kw": 10, "alarms": ("shed:clinic",)}
    assert rules_broken(runs((10, 200), switch="clinic-node"), no_genset, **keys) == {"soc-rule"}
    assert rules_broken(runs((10, 200), switch="mill-node"), no_genset, **keys) == set()
