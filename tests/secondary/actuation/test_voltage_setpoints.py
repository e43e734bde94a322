"""Voltage and reactive set-points, from the control step to the emulated feeder."""

from dataclasses import replace

import pytest

from gateway.common.errors import InputError
from gateway.secondary.estimation.voltages import metered_pu
from gateway.secondary.supervisor import supervisor
from gateway.site.wiring import gaps, wire
from support.nodes import Bare, frame
from support.sites import load, make_site, pv
from support.sunspec import COMMON, INVERTER, device
from support.transients import drill, node_site
from support.voltage_site import NOON, village

OWN_PROFILE = """format = 1
title = "An inverter that takes a voltage"
measures = "battery"
[values]
power_kw = { address = 0, type = "s16", scale = 0.01 }
soc_pct = { address = 1, scale = 0.01 }
ac_voltage_v = { address = 2, scale = 0.01 }
[levers]
voltage_setpoint_pu = { address = 9, scale = 0.001, stored = false, lease_s = 60, enable = { address = 8 } }
"""
NONE = 0x8000


def commanding(monkeypatch):
    """Gives the fields to put in every decision's commands."""
    fields, decide = {}, supervisor.decide

    def decided(*arguments):
        decision = decide(*arguments)
        return replace(decision, commands=replace(decision.commands, **fields))

    monkeypatch.setattr(supervisor, "decide", decided)
    return fields


@pytest.mark.parametrize("holder", ["udp-json", "own.toml", "mgw-node"])
def test_set_points_move_the_feeder_and_are_handed_back(bench, monkeypatch, tmp_path, holder):
    (tmp_path / "own.toml").write_text(OWN_PROFILE)
    run = bench(village(str(tmp_path / holder) if "." in holder else holder), tick_s=2, **NOON)
    told = commanding(monkeypatch)

    def after(minutes, **fields):
        told.update(fields)
        run.run(minutes)
        return run.rig.metered.bus_voltage_pu

    raised = after(0.7, voltage_pu={"bank": 1.02}, kvar={"array": 0.0})
    assert raised["plant"] == pytest.approx(1.02, abs=0.002)
    absorbed = after(0.2, kvar={"array": -10.0})
    assert run.rig.twins["solar"].levers["setpoint_kvar"] == pytest.approx(-10, abs=0.01)
    assert absorbed["mill"] < raised["mill"] - 0.01
    seen = run.gateway.last.outcome.situation.snapshot.voltage_pu
    assert seen == pytest.approx({"bank": absorbed["plant"], "array": absorbed["mill"]}, abs=0.004)
    assert after(0.7, voltage_pu={}, kvar={})["plant"] == pytest.approx(1, abs=0.002)
    assert "setpoint_kvar" not in run.rig.twins["solar"].levers
    assert not run.raised


def test_control_holds_the_far_end_down_over_the_wires_and_observe_does_not(bench):
    runs = {mode: bench(village(), mode=mode, **NOON) for mode in ("control", "observe")}
    for run in runs.values():
        run.run(1)
    assert not runs["control"].run(2, until=lambda: runs["control"].rig.metered.bus_voltage_pu["mill"] > 1.05)
    assert runs["observe"].rig.metered.bus_voltage_pu["mill"] > 1.055
    assert not any(twin.writes for twin in runs["observe"].rig.twins.values())
    runs["control"].stop()
    assert not any(twin.levers for twin in runs["control"].rig.twins.values())


@pytest.mark.parametrize(
    ("tables", "fix"),
    [(village(array="voltage"), 'Write "reactive"'), (village("deye-1p", "reactive"), "Remove the key")],
)
def test_voltage_control_needs_a_lever(tables, fix):
    with pytest.raises(InputError, match=f"takes no such set-point. {fix}"):
        wire(make_site(**tables))


def test_voltage_control_needs_a_device():
    site = make_site(**village() | {"pv": pv(bus="mill", rated_kva=30, voltage_control="reactive")})
    assert any("no device to take the set-point" in gap for gap in gaps(site, wire(site)))


def test_a_hybrid_speaks_for_its_own_bus_and_a_dc_voltage_for_none():
    tables = village() | {"load": load(device="inverter", bus="mill")}
    readings = {"inverter": {"voltage_v": 51.2, "ac_voltage_v": 234.6}, "solar": {"voltage_v": 240.0}}
    assert metered_pu(make_site(**tables), readings) == pytest.approx({"bank": 1.02})


def test_nodes_hold_the_planned_voltage_and_reactive_power(monkeypatch):
    told = commanding(monkeypatch)
    told |= {"voltage_pu": {"east": 1.03}, "kvar": {"west": -3.0}}
    monkeypatch.setattr(  # this plant has one bus, so its site file has no network
        "gateway.secondary.estimation.estimator.metered_pu",
        lambda _, readings: {n: readings[n]["voltage_v"] / 230 for n in ("east", "west") if n in readings},
    )
    with drill(node_site()) as running:
        running.run(70)
        assert running.switchyard.bus.volts == pytest.approx(1.03 * 230, abs=1)
        assert running.switchyard.inverters["west"].kvar == pytest.approx(-3, abs=0.5)


@pytest.mark.parametrize("sensor", [{"reactive_kvar": 4.0}, {}])
def test_a_nodes_reactive_set_point_ends_with_its_lease(sensor):
    east, untold = (Bare("east", soc_pct=50, **sensor) for _ in range(2))
    east.node.hear(frame(east.unit, 16, 24, 2, 4, 4000, layout=">BBHHBi"))
    # The inverter's own droop is 4 % at 0.6 of its 18 kW.
    assert east.run(10)[-1]["voltage_bias_v"] == pytest.approx(4 * 0.04 * 230 / 10.8, abs=0.05)
    assert east.run(15)[-1]["voltage_bias_v"] == pytest.approx(untold.run(25)[-1]["voltage_bias_v"], abs=0.05)
    assert east.read(24) == NONE


RATINGS = (121, 30, {2: 10_000, 8: 6000})


@pytest.mark.parametrize(
    ("models", "expected"),
    [
        ([(123, 24, {25: -1})], {15: -300, 19: 120, 21: 1, 22: 1}),
        ([(123, 24, {15: NONE, 21: 2})], {16: -50, 19: 120, 21: 2, 22: 1}),
        ([(704, 65, {36: 4, 44: 1})], {35: 1, 36: 0, 42: -30, 44: 0, 46: 120}),
        ([(123, 24, {25: NONE}), (704, 65, {58: NONE})], {35: 1, 36: 4, 38: -1, 39: -3000, 46: 120}),
    ],
)
def test_sunspec_takes_reactive_power_by_whichever_point_it_has(models, expected):
    memory, driver, places = device(COMMON, INVERTER, RATINGS, *models)
    driver.read()
    before, original = dict(memory.words), driver.original("setpoint_kvar")
    assert driver.levers["setpoint_kvar"].lease_s == 120
    assert driver.write("setpoint_kvar", -3, original) == driver.read()["setpoint_kvar"] == -3
    at = places[models[-1][0]]
    assert {offset: memory.words.get(at + offset, 0) for offset in expected} == {
        offset: word & 0xFFFF for offset, word in expected.items()
    }
    driver.release("setpoint_kvar", original)
    assert all(word == before.get(address, 0) for address, word in memory.words.items())


@pytest.mark.parametrize(("timer_s", "left_kvar"), [(0, 1), (120, None)])
def test_an_installers_reactive_power_returns_but_not_a_dead_controllers(timer_s, left_kvar):
    _, driver, _ = device(COMMON, INVERTER, RATINGS, (123, 24, {15: 10, 19: timer_s, 21: 1, 22: 1}))
    original = driver.original("setpoint_kvar")
    assert driver.write("setpoint_kvar", 99, original) == 10
    driver.release("setpoint_kvar", original)
    assert driver.read().get("setpoint_kvar") == left_kvar


def test_an_inverter_that_turns_out_to_lack_the_lever_raises_an_alarm(bench, monkeypatch):
    monkeypatch.setattr("firmware_bridge.modbus.sunspec_setpoints.ReactivePower.lever", None)
    run = bench(village(), **NOON)
    run.run(1)
    assert "command:solar:setpoint_kvar" in run.alarms
