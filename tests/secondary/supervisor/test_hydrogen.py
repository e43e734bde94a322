"""Hydrogen on the wires: the real gateway in lockstep with an emulated PLC, or with relays."""

import re
import shutil
import subprocess
from itertools import pairwise

import pytest

from gateway.cli import main
from gateway.commissioning.diagnosis import diagnose
from gateway.common.errors import InputError
from gateway.secondary.estimation.tank import TankEstimator
from gateway.site.advice import warnings_for
from gateway.site.wiring import wire
from support.bench import NOWHERE, fault, modbus, relay, victron
from support.hydrogen import tank, village
from support.hydrogen_plc import FULL, LOW, NIGHT, NOON, plc
from support.sites import ROOT, START, make_site

BY_DAY = {"start_s": START + 12 * 3600, "tick_s": 30}


def relays(battery=(), **keys):
    wires = {"gauge": "sensor", "full_bar": 300, "electrolyser_switch": "make", "fuel_cell_switch": "burn"}
    tables = victron(battery, hydrogen=tank(**{"device": "meter", "electrolyser_kw": 5} | wires | keys))
    sensor = {"name": "sensor", "profile": "udp-json", "host": NOWHERE, "udp_port": 9000}
    more = [modbus("meter", "eastron-sdm630", 2), sensor, relay("make", 5), relay("burn", 6)]
    return tables | {"device": [*tables["device"], *more]}


def kw(run):
    return run.rig.metered.kw["h2"]


def level(run):
    return run.gateway.last.estimate.tank_pct["h2"]


@pytest.mark.parametrize("site", [plc, relays])
def test_the_fuel_cell_carries_the_night_and_is_handed_back(bench, site):
    run = bench(site(LOW), NIGHT, tick_s=30, start_delay_s=40)
    run.run(30)
    assert run.rig.ledger.fuel_cell_starts in (1, 2)
    assert run.rig.ledger.fuel_l == run.rig.ledger.unserved_kwh == 0
    assert level(run) == pytest.approx(run.rig.metered.soc_pct["h2"], abs=0.3)
    assert level(run) < 49.5
    assert not run.raised
    assert run.run(40, until=lambda: kw(run) > 0)
    run.stop()
    run.run(0.5)
    assert kw(run) == 0


@pytest.mark.parametrize(("site", "taken_kw"), [(plc, 6.5), (relays, 5)])
def test_curtailed_sun_is_found_for_the_electrolyser_with_one_start(bench, site, taken_kw):
    run = bench(site(FULL), NOON, **BY_DAY)
    run.run(40)
    assert -kw(run) == pytest.approx(taken_kw, abs=0.7)
    assert run.rig.ledger.electrolyser_starts == 1
    assert run.rig.soc_range_pct["bank"][0] > 98
    assert not run.raised


@pytest.mark.parametrize(
    ("kind", "target", "keys", "alarm"),
    [
        ("no-start", "h2", {"at_min": 0}, "fuel-cell:h2"),
        ("shutdown", "h2", {}, "fuel-cell:h2"),
        ("hand-stop", "h2", {}, "hydrogen-manual:h2"),
        ("hand-start", "h2", {}, "hydrogen-manual:h2"),
        ("derated", "h2", {"limit_kw": 3}, "fuel-cell-weak:h2"),
        ("no-value", "plc", {}, "tank:h2"),
        ("ignores-writes", "plc", {"at_min": 0}, "command:plc:setpoint_kw"),
    ],
)
def test_when_the_fuel_cell_fails_the_genset_keeps_the_lights_on(bench, kind, target, keys, alarm):
    faults = [fault(kind, target, **{"at_min": 5} | keys)]
    run = bench(plc({"soc_initial_pct": 21}, start_timeout_s=30), NIGHT, faults, tick_s=20, start_delay_s=20)
    assert run.run(60, until=run.turning)
    assert alarm in run.raised
    assert run.rig.ledger.unserved_kwh == 0


def test_a_plc_that_is_lost_is_not_counted_on(bench):
    run = bench(plc({"soc_initial_pct": 21}), NIGHT, [fault("unplugged", "plc", 1)], tick_s=20)
    run.run(3)
    assert run.run(10, until=run.turning)
    assert run.rig.ledger.unserved_kwh == 0
    assert {"device:plc", "tank:h2"} <= run.alarms


def test_a_failed_start_is_tried_again_ever_more_rarely(bench):
    run = bench(plc(FULL), NOON, [fault("no-start", "h2", for_min=25)], **BY_DAY)
    run.run(40)
    asked = [event.time_s for event in run.events if event.text == 'Hydrogen "h2": electrolyser.']
    assert [round((b - a) / 60) for a, b in pairwise(asked)] == pytest.approx([12, 22], abs=1)
    assert kw(run) < 0
    assert "electrolyser:h2" not in run.alarms


def test_no_tank_is_filled_unseen_or_past_its_limit(bench):
    run = bench(relays(FULL, soc_max_pct=50.3), NOON, [fault("unplugged", "sensor", 3, 3)], **BY_DAY)
    run.run(5.5)
    assert (run.rig.ledger.electrolyser_starts, kw(run)) == (1, 0)
    assert "tank:h2" in run.alarms
    run.run(35)
    assert 50.15 < run.rig.metered.soc_pct["h2"] < 50.35
    assert (run.rig.ledger.electrolyser_starts, kw(run)) == (2, 0)


def test_a_welded_relay_raises_an_alarm(bench):
    run = bench(relays(), NIGHT, [fault("hand-start", "h2", 1)], tick_s=60)
    run.run(20)
    assert "hydrogen-unasked:h2" in run.alarms


@pytest.mark.parametrize("site", [plc, relays])
def test_observe_mode_writes_nothing(bench, site):
    run = bench(site({"soc_initial_pct": 21}), NIGHT, mode="observe")
    run.run(2)
    assert run.status["assets"]["h2"]["command_kw"] > 0
    run.stop()
    assert not any(twin.writes for twin in run.rig.twins.values())


def test_a_person_can_run_either_machine_or_keep_both_off(bench):
    run = bench(plc({"soc_initial_pct": 40}), NIGHT, tick_s=20)
    for action, expected_kw in (("fill", -10), ("stop", 0), ("start", 12), ("stop", 0)):
        run.gateway.override("h2", action, 30)
        run.run(1)
        assert kw(run) == expected_kw
    run.gateway.override("h2", "start", 30)
    run.run(1)
    assert "override:h2" in run.alarms  # it rests first
    with pytest.raises(InputError, match="Use start or fill or stop"):
        run.gateway.override("h2", "shed", 5)


def test_a_person_can_start_the_fuel_cell_though_the_tank_has_never_been_read(bench):
    run = bench(relays({"soc_initial_pct": 40}), NIGHT, [fault("unplugged", "sensor")], tick_s=30)
    assert run.run(15, until=lambda: "tank:h2" in run.alarms)
    run.gateway.override("h2", "fill", 30)
    run.run(1.5)
    assert kw(run) == 0
    run.gateway.override("h2", "start", 30)
    run.run(1.5)
    assert kw(run) == 12


def test_a_crash_or_a_reload_does_not_stop_a_running_fuel_cell(bench):
    run = bench(plc({"soc_initial_pct": 21}), NIGHT)
    run.run(2)
    run.gateway.reload(run.site())
    run.run(1)
    run.crash()
    run.start()
    run.run(1)
    assert kw(run) > 0
    assert run.rig.ledger.fuel_cell_starts == 1


def test_a_plan_is_followed_over_the_wires(bench):
    run = bench(
        plc({"soc_initial_pct": 21.5}, stored_value_per_kwh=0.02) | {"dispatch": {"strategy": "optimal"}},
        NIGHT,
        tick_s=60,
    )
    run.run(12)
    assert run.status["following"] == "plan"
    assert run.rig.ledger.fuel_cell_starts >= 1
    assert run.rig.ledger.fuel_l == run.rig.ledger.unserved_kwh == 0


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (plc(device="panel"), "does not measure a hydrogen"),
        (plc(gauge="panel"), "no device that gives soc_pct"),
        (plc(gauge="gx"), "one SoC reading"),
        (plc(gauge="plx"), 'The nearest is "plc"'),
        (relays(fuel_cell_switch="meter"), "cannot start it. Name a relay"),
        (relays(fuel_cell_switch="make"), "have one switch"),
        (relays(gauge="meter"), "no device that gives pressure_bar"),
    ],
)
def test_wiring_that_cannot_work_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        wire(make_site(**tables))


def test_the_sub_second_plant_refuses_hydrogen(capsys):
    assert main(["transient", str(ROOT / "config" / "hydrogen.toml")]) == 2
    assert "the sub-second plant has no hydrogen" in capsys.readouterr().err


def test_what_is_missing_is_named():
    warnings = " ".join(warnings_for(make_site(**relays() | {"hydrogen": tank(device="meter")})))
    assert "no device that gives the level of its tank" in warnings
    assert 'The fuel cell of "h2" has no lever' in warnings


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, None),
        ({"capacity_kwh": 5}, "too small a tank for 60 minutes"),
        ({"soc_min_pct": 60}, "starts at 50 %, outside its band"),
        ({f"{m}{k}_kw": 0 for m in ("electrolyser", "fuel_cell") for k in ("", "_min")}, "does nothing"),
    ],
)
def test_a_plant_that_cannot_be_meant_gets_a_warning(keys, words):
    found = warnings_for(village(hydrogen=tank(**keys)))
    assert [words in warning for warning in found] == [True] * bool(words)


@pytest.mark.parametrize(
    ("stores", "words"),
    [
        (tank(soc_min_pct=0.1, soc_max_pct=0.9), "looks like a fraction"),
        ([tank(name=f"h{n}") for n in range(17)], "the limit is 16"),
    ],
)
def test_a_plant_that_cannot_be_run_is_refused(stores, words):
    with pytest.raises(InputError, match=words):
        village(hydrogen=stores)


def test_doctor_finds_a_reversed_meter_and_a_tank_over_its_pressure():
    site = make_site(**plc(full_bar=30))

    def faults(**values):
        found = diagnose(site, wire(site), [{"plc": {"electrolyser_running": 1} | values}], [])
        return {finding.topic for finding in found if finding.level == "fault"}

    assert faults(power_kw=-8, pressure_bar=20) == set()
    assert faults(power_kw=8, pressure_bar=35) == {"sign", "tank"}


def test_pressure_gives_the_level_of_a_real_gas_and_a_wander_at_the_top_is_ignored():
    (store,) = make_site(**plc(full_bar=700, soc_max_pct=90)).hydrogen
    assert store.level_pct(350) == pytest.approx(
        100 * 24.0 / 40.2, abs=0.7
    )  # the usual densities at 15 °C, g/l
    (store,) = make_site(**plc(soc_max_pct=90)).hydrogen
    watch, gauged = TankEstimator(), [90, 90, 89.5, 89.5, 5, 89.5, 88, 88]
    assert [watch.level_pct(store, pct, 0, 1) for pct in gauged] == [90] * 6 + [88, 88]


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
def test_mbpoll_runs_the_plant_by_the_documented_map(bench):
    run = bench(plc(), NIGHT, sockets=True)
    run.stop()

    def mbpoll(kind, address, *written):
        port = run.rig.redirects["plc"]["tcp_port"]
        command = [
            "mbpoll",
            "-0",
            "-1",
            "-B",
            "-p",
            port,
            "-t",
            kind,
            "-r",
            address,
            "127.0.0.1",
            "--",
            *written,
        ]
        output = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout
        return written or int(re.search(r"\]:\s+(-?\d+)", output)[1])

    mbpoll("4:int", 10, -7000)
    run.run(0.5)
    assert [mbpoll("4", 0), mbpoll("4", 1), mbpoll("4:int", 2)] == [0x6D51, 0b11, -7000]
    assert mbpoll("4", 4) == round(100 * run.rig.metered.soc_pct["h2"])
