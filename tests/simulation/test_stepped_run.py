"""The daemon's own loop and drivers against the emulated devices, in memory."""

import os
import socket
import subprocess
import threading
import time

import numpy as np
import pytest

from firmware_bridge import catalog
from firmware_bridge.device import DeviceError
from gateway.cli.simulation import simulate
from gateway.cli.stepped_simulation import Span, SteppedSite, run_together, simulate_stepped
from gateway.forecast.forecaster import Forecaster
from gateway.series.power import site_power
from gateway.simulation.replay import control_ticks
from plant_emulator.scenario import Fault, Override, Plant, Scenario
from plant_emulator.wire.memory import MemoryBus
from support import modbus, streams
from support.bench import NOWHERE, deye, fault, victron
from support.forecasts import DAY, HOUR, QUICK
from support.hydrogen_plc import plc
from support.sites import START, at, make_series, make_site, sun

LOW = {"soc_initial_pct": 25}
RULES, OPTIMAL = {"strategy": "load-following"}, {"strategy": "optimal"}
EVERY_PROFILE = catalog.profile_names()


def stepped(tables, hours, *faults, series=None, tick_s=60, start_s=START, delay_s=0, asked=(), record=None):
    site = make_site(**{"dispatch": RULES} | tables)
    scenario = Scenario(tuple(Fault(**each) for each in faults), Plant(start_delay_s=delay_s), tuple(asked))
    span = Span(start_s, start_s + round(hours * HOUR), tick_s)
    return simulate_stepped(site, site_power(site, series or make_series(48, 4)), span, scenario, record)


def minutes(text):
    return (at(text) - START) / 60


def test_it_uses_nothing_of_the_machine_and_repeats_itself(monkeypatch, tmp_path):
    tables = deye(LOW, dispatch=OPTIMAL, sync={"host": NOWHERE})
    tables["device"] += [
        {"name": "shunt", "profile": "victron-vedirect", "port": "/dev/absent-1"},
        {"name": "stack", "profile": "pylontech-rs485", "port": "/dev/absent-2"},
        {"name": "hybrid", "profile": "voltronic-pi30", "port": "/dev/absent-3"},
        {"name": "plug", "profile": "mqtt-json", "host": NOWHERE, "topic": "plug"},
        {"name": "rig", "profile": "udp-json", "host": NOWHERE, "udp_port": 9},
    ]
    faults = [fault("silent", device["name"], 20, 5) for device in tables["device"][4:]]
    monkeypatch.chdir(tmp_path)
    first = stepped(tables, 2, *faults).document()

    def forbidden(*_, **__):
        pytest.fail("a stepped run reached for the machine")

    with monkeypatch.context() as patch:
        for owner, names in (
            (socket, ["socket", "getaddrinfo"]),
            (threading.Thread, ["start"]),
            (subprocess, ["Popen"]),
            (os, ["openpty", "open"]),
            (time, ["sleep", "monotonic", "time"]),
        ):
            for name in names:
                patch.setattr(owner, name, forbidden)
        second = stepped(tables, 2, *faults).document()
    assert first | {"run_s": 0} == second | {"run_s": 0}
    assert first["starts"] and first["plans"]
    assert {alarm["key"] for alarm in first["alarms"]} >= {f"device:{each['target']}" for each in faults}
    assert not list(tmp_path.iterdir())


def twin_of(profile):
    return streams.twin(profile) if profile in streams.KEYS else modbus.twin(profile)


def in_memory(twin, clock):
    return catalog.open_bus([twin.config], MemoryBus([twin], lambda: clock[0]))[twin.config.name]


@pytest.mark.parametrize("profile", EVERY_PROFILE)
def test_a_driver_reads_the_same_in_memory_as_over_the_wire(profile, tmp_path):
    twin = twin_of(profile)
    with modbus.wired(0 if twin.config.host else tmp_path / "port", twin) as (_, driver):
        expected = streams.eventually(driver.read)
    assert in_memory(twin, [START]).read() == expected


@pytest.mark.parametrize("kind", ["silent", "unplugged", "garbled"])
@pytest.mark.parametrize("profile", EVERY_PROFILE)
def test_a_wire_fault_fails_a_read_until_it_ends(profile, kind):
    twin, clock = twin_of(profile), [START]
    driver = in_memory(twin, clock)
    before = driver.read()
    twin.fault, clock[0] = kind, START + 60
    if (profile, kind) == ("gpio-relay", "silent"):  # its contact sticks, which the pin does not show
        driver.write("on", 1, [])
        assert not twin.levers
        return
    with pytest.raises(DeviceError):
        driver.read()
    twin.fault, clock[0] = None, START + 1200
    assert driver.read() == before


def test_a_start_delay_is_exact_within_a_tick():
    asked = [Override(asset="diesel", action="start", at_h=0.5)]
    prompt, late, later = (stepped(victron(), 1, delay_s=s, asked=asked) for s in (0, 20, 90))
    assert prompt.ledger.run_h * HOUR == pytest.approx(1800)
    assert [(prompt.ledger.run_h - each.ledger.run_h) * HOUR for each in (late, later)] == pytest.approx(
        [20, 90]
    )
    assert late.relay_moves == {"panel": 1}


def test_so_is_that_of_a_machine_with_a_controller_of_its_own():
    def given_kwh(delay_s):
        rows, asked = [], [Override(asset="h2", action="start", at_h=0.1)]
        stepped(plc(), 0.25, delay_s=delay_s, asked=asked, record=rows.append)
        return sum(row.metered.kw["h2"] for row in rows) / 60, rows[-1].metered.kw["h2"]

    (prompt_kwh, kw), (late_kwh, _) = given_kwh(0), given_kwh(20)
    assert (prompt_kwh - late_kwh) / kw * HOUR == pytest.approx(20, abs=1)


def test_a_lease_as_long_as_the_tick_does_not_lapse_where_a_row_begins():
    asked = [Override(asset="h2", action="start", at_h=0.1, for_h=3)]
    assert stepped(plc(), 2.5, delay_s=20, asked=asked).ledger.fuel_cell_starts == 1


def test_a_tree_is_trained_from_the_rows_before_the_start():
    tables = victron(dispatch={"strategy": "tree"})
    untrained, trained = (
        stepped(tables, 0.5, series=make_series(24 * 9, 4, sun(9)), start_s=START + days * DAY)
        for days in (1, 8)
    )
    assert untrained.ticks_untrained == 30 and "days of history" in untrained.why_untrained
    assert trained.ticks_untrained <= 1


@pytest.mark.parametrize("tick_s", [7, 60, 290])
def test_any_tick_covers_the_series_exactly_and_sees_each_row_as_it_begins(tick_s):
    site, load_kw = make_site(**victron(dispatch=RULES)), np.array([2.0, 9, 4, 7])
    span, series = Span(START, START + HOUR, tick_s), make_series(4, load_kw, step_min=15)
    run, served_kwh = SteppedSite(site, site_power(site, series), span, Scenario()), 0
    for now, parts in run_together({"": run}, (), span, ""):
        served_kwh += sum(seconds * metered.kw["village"] for seconds, metered in parts[""]) / HOUR
        seen_kw = run.gateway.gateway.last.readings["gx"]["load_kw"]
        assert seen_kw == pytest.approx(load_kw[(now.utc_s - START) // 900], abs=0.01)
    assert (served_kwh, run.rig.ledger.hours) == pytest.approx((load_kw.mean(), 1))


def test_it_never_sees_a_later_row():
    def first_hours(later_kw):
        rows = []
        series = make_series(48, np.repeat([4.0, later_kw], [27, 21]))
        stepped(victron(LOW, dispatch=OPTIMAL), 3, series=series, start_s=START + DAY, record=rows.append)
        return rows

    assert first_hours(1) == first_hours(15)


def test_perfect_foresight_does_see_them():
    def fuel_l(later_kw):
        series = make_series(24, np.repeat([1.0, later_kw], [3, 21]))
        return stepped(victron(LOW, dispatch={"strategy": "perfect"}), 3, series=series).ledger.fuel_l

    assert fuel_l(0) < fuel_l(60)


def test_it_retrains_when_the_quick_simulation_does_and_on_the_same_history(monkeypatch):
    trainings = []

    def retrain(forecaster, now_s):
        past = forecaster.observations.past("village", now_s // DAY, 12)
        trainings.append((now_s, np.nansum(past.kw[:-1])))

    monkeypatch.setattr(Forecaster, "retrain", retrain)
    series, start_s = make_series(24 * 10, 4, sun(10)), START + 7 * DAY
    tables = victron(dispatch=OPTIMAL | {"horizon_h": 4}, forecast=QUICK)
    site = make_site(**tables)
    simulate(site, site_power(site, series), control_ticks(site, series, start_s, 1))
    quick, trainings = trainings, []
    stepped(tables, 24, series=series, start_s=start_s, tick_s=300)
    assert len(quick) == len(trainings) == 2
    assert np.array(trainings)[:, 0] == pytest.approx(np.array(quick)[:, 0], abs=HOUR)
    assert np.array(trainings)[:, 1] == pytest.approx(np.array(quick)[:, 1], rel=0.01)


@pytest.mark.parametrize(
    ("kind", "key", "words"),
    [
        ("planner-crash", "planner", "without an answer"),
        ("planner-hang", "planner", "longer than deadline_s"),
        ("disk-full", "store-unwritable", "cannot be written"),
    ],
)
def test_a_fault_of_the_gateway_is_an_alarm_while_it_lasts(kind, key, words):
    outcome = stepped(victron(dispatch=OPTIMAL | {"replan_min": 15}), 2, fault(kind, None, 30, 30))
    (alarm,) = (each for each in outcome.alarms if each.key == key)
    assert words in alarm.text
    assert (minutes(alarm.raised), minutes(alarm.cleared)) == pytest.approx((30, 60), abs=2)
    assert outcome.failed_plans == (2 if key == "planner" else 0)
    assert not outcome.ledger.unserved_kwh


def test_a_dead_gateway_drops_its_relay_and_remembers_an_override_when_it_returns():
    rows, asked = [], [Override(asset="workshop", action="shed", at_h=0.1, for_h=0.9)]
    outcome = stepped(deye(), 1.5, fault("gateway-dead", None, 20, 10), asked=asked, record=rows.append)
    off = [number for number, row in enumerate(rows) if row.metered.kw["workshop"] < 1]
    assert off[:38] == [*range(6, 20), *range(30, 54)] and off[-1] < 75
    assert outcome.relay_moves == {"start": 0, "contactor": 4}
    assert outcome.unserved_by_load_kwh["workshop"] == pytest.approx(3 * len(off) / 60, rel=0.01)
