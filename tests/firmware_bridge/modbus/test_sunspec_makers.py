"""The SunSpec driver against twins that behave as each maker's devices do."""

from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from pytest import approx

from firmware_bridge.device import DeviceError
from plant_emulator.wire import serving
from plant_emulator.wire.sunspec_variants import VARIANTS
from support.modbus import HYBRID, METER, twin, wired

WITH_BATTERY = ["", "kostal", "fronius-gen24", "ieee-1547"]


@contextmanager
def inverter(variant, *kinds, **keys):
    device = twin("sunspec", kinds, **keys)
    device.variant = variant
    with wired(0, device) as (server, driver):
        yield device, driver, server


def tell(driver, lever, value):
    original = driver.original(lever)
    driver.write(lever, value, original)
    return original


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(serving, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    return clock


@pytest.mark.parametrize("variant", VARIANTS)
def test_pv_is_read_limited_and_handed_back_without_wear(variant):
    with inverter(variant, "pv") as (device, driver, _):
        values = driver.read()
        assert [values[name] for name in ("power_kw", "voltage_v", "frequency_hz")] == [4.5, 230, 50]
        assert not values.keys() & {"soc_pct", "inverter_off", "low_battery"}
        assert "setpoint_kw" not in driver.levers
        original = driver.original("limit_kw")
        for kw in (3, 3, 7.5):
            assert driver.write("limit_kw", kw, original) == driver.read()["limit_kw"] == kw
            assert device.levers == {"limit_kw": kw}
        driver.release("limit_kw", original)
    assert (device.levers, device.stored_writes) == ({}, 0)


def test_an_sma_has_its_reactive_power_switched_on_once():
    with inverter("sma", "pv") as (device, driver, _):
        for kvar in (1, -2, 3):
            original = tell(driver, "setpoint_kvar", kvar)
            assert device.levers == {"setpoint_kvar": kvar}
            driver.release("setpoint_kvar", original)
            assert not device.levers["setpoint_kvar"]
    assert device.stored_writes == 2  # the mode and the enable


def test_a_kostal_has_no_lease_and_no_lever_that_it_lacks():
    with inverter("kostal", "pv") as (_, driver, _):
        driver.read()
        assert {name: lever.lease_s for name, lever in driver.levers.items()} == {"limit_kw": None}


@pytest.mark.parametrize(("pv_kw", "battery_kw"), [(5, -2), (3, 1.5), (0, 2), (0, -3), (4, 0)])
def test_a_gen24_s_ac_power_is_split_between_pv_and_battery(pv_kw, battery_kw):
    shown = HYBRID | {"power_kw": pv_kw + battery_kw, "battery_kw": battery_kw}
    with inverter("fronius-gen24", "pv", "battery", values=shown) as (_, driver, _):
        values = driver.read()
    assert (values["pv_kw"], values["battery_kw"], values["soc_pct"]) == approx((pv_kw, battery_kw, 64))


def test_a_fronius_float_meter_is_read():
    with inverter("fronius-gen24", "grid") as (_, driver, _):
        values = driver.read()
    assert {name: values[name] for name in METER} == approx(METER)


@pytest.mark.parametrize("variant", ["", "fronius-gen24"])
def test_a_hybrid_s_pv_limit_never_holds_back_its_battery(variant):
    with inverter(variant, "pv", "battery") as (device, driver, _):
        limit = tell(driver, "limit_kw", 0)
        assert device.levers["limit_kw"] == 10  # the battery follows the load, and may need all of it
        setpoint = tell(driver, "setpoint_kw", 3)
        assert device.levers == approx({"setpoint_kw": 3, "limit_kw": 0})
        assert driver.write("limit_kw", 4, limit) == driver.read()["limit_kw"] == 4
        driver.write("setpoint_kw", -2, setpoint)
        assert device.levers == approx({"setpoint_kw": -2, "limit_kw": 4})
        driver.release("setpoint_kw", setpoint)
        assert device.levers == {"limit_kw": 10}
        driver.release("limit_kw", limit)
        tell(driver, "setpoint_kw", 1)
        assert device.levers == {"setpoint_kw": 1}


def test_a_hybrid_whose_battery_takes_no_set_point_is_never_limited():
    with inverter("kostal", "pv", "battery") as (device, driver, _):
        assert driver.read()["battery_kw"] == -2.56
        assert driver.write("limit_kw", 0, driver.original("limit_kw")) == 10
        assert not device.levers


@pytest.mark.parametrize("lever", ["setpoint_kw", "setpoint_kvar"])
def test_a_battery_with_only_the_700_series_takes_a_set_point_that_lapses(clock, lever):
    with inverter("ieee-1547", "battery") as (device, driver, server):
        original = driver.original(lever)
        for kw, standing in ((-4.2, -4.2), (0, 0), (99, 10)):
            assert driver.write(lever, kw, original) == driver.read()[lever] == standing
            assert device.levers == {lever: standing}
        clock.now_s += driver.levers[lever].lease_s
        server.refresh()
        assert not device.levers
        driver.write(lever, 1, original)
        driver.release(lever, original)
        assert (device.levers, driver.original(lever)) == ({}, original)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_limit_that_a_restart_has_lost_does_not_read_back(variant):
    with inverter(variant, "pv") as (device, driver, server):
        tell(driver, "limit_kw", 3)
        device.faults = frozenset({"restart"})
        server.refresh()
        device.faults = frozenset()
        assert not device.levers
        assert driver.read().get("limit_kw", 10) == 10


def test_a_limit_of_zero_is_sent_as_one_per_cent():
    with inverter("", "pv") as (device, driver, _):
        tell(driver, "limit_kw", 0)
        assert device.levers == {"limit_kw": 0.1}


@pytest.mark.parametrize(
    ("variant", "revert_pct", "after_kw"),
    [("", None, None), ("ieee-1547", None, None), ("ieee-1547", 20, 2), ("ieee-1547", 0, 0.1), ("", 20, 6)],
)
def test_what_a_limit_does_when_the_gateway_dies(clock, variant, revert_pct, after_kw):
    keys = {} if revert_pct is None else {"revert_limit_pct": revert_pct}
    with inverter(variant, "pv", **keys) as (device, driver, server):
        original = tell(driver, "limit_kw", 6)
        clock.now_s += 3600
        server.refresh()
        assert device.levers.get("limit_kw") == after_kw
        driver.release("limit_kw", original)
        assert not device.levers


@pytest.mark.parametrize("variant", WITH_BATTERY)
@pytest.mark.parametrize("fault", [0, 1])
def test_a_tripped_battery_inverter_says_so_and_shows_the_dead_bus(variant, fault):
    dead = {"power_kw": 0, "ac_voltage_v": 0, "frequency_hz": 0, "inverter_off": 1, "fault": fault}
    names = ("inverter_off", "fault", "voltage_v", "frequency_hz")
    with inverter(variant, "battery") as (device, driver, _):
        assert list(map(driver.read().get, names)) == [0, 0, 230, 50]
        device.values = HYBRID | dead
        assert list(map(driver.read().get, names)) == [1, fault, 0, 0]


def test_low_battery_is_the_bms_s_alarm_and_not_a_low_soc():
    with inverter("", "battery", values=HYBRID | {"soc_pct": 1}) as (device, driver, _):
        assert driver.read()["low_battery"] == 0
        device.values = HYBRID | {"low_battery": 1}
        assert driver.read()["low_battery"] == 1


@pytest.mark.parametrize("variant", ["sma", "kostal", "ieee-1547"])
def test_an_ignored_limit_is_an_error(monkeypatch, variant):
    monkeypatch.setattr("firmware_bridge.timer.Timer.sleep", lambda timer, seconds: None)
    with inverter(variant, "pv") as (device, driver, _):
        device.fault = "ignores-writes"
        with pytest.raises(DeviceError, match="reads back"):
            tell(driver, "limit_kw", 3)


@pytest.mark.parametrize(
    ("variant", "kind", "lever", "expected"),
    [
        ("kostal", "pv", "limit_kw", {(1, "Mn"): "KOSTAL", (113, "W"): 4500, (123, "WMaxLimPct"): 25}),
        ("fronius-gen24", "grid", None, {(213, "WphB"): 1500, (213, "TotWhImp"): 1234500, (213, "Hz"): 50}),
        ("fronius-gen24", "battery", "setpoint_kw", {(124, "OutWRte"): 25, (120, "WRtg"): 10_000}),
        ("ieee-1547", "pv", "limit_kw", {(704, "WMaxLimPct"): 25, (704, "WMaxLimPctRvrtTms"): 120}),
        (
            "ieee-1547",
            "battery",
            "setpoint_kw",
            {(704, "WSet"): 2500, (704, "WSetMod"): 1, (704, "WSetEna"): 1, (704, "WSetRvrtTms"): 120}
            | {(701, "W"): -2560, (701, "Hz"): 50, (701, "InvSt"): 3, (713, "SoC"): 64},
        ),
    ],
)
def test_pysunspec2_agrees(variant, kind, lever, expected):
    client = pytest.importorskip("sunspec2.modbus.client", reason="pysunspec2 is not installed")
    with inverter(variant, kind) as (device, driver, server):
        if lever:
            tell(driver, lever, 2.5)
        judge = client.SunSpecModbusClientDeviceTCP(1, "127.0.0.1", server.reach(device).tcp_port, timeout=5)
        judge.scan()
        judge.close()
    found = {(model, point): judge.models[model][0].points[point].cvalue for model, point in expected}
    assert found == approx(expected)
    assert not any(model.error_info for model in judge.model_list)
    if 160 in judge.models:
        modules = {module.IDStr.cvalue: module.DCW.cvalue for module in judge.models[160][0].module}
        assert modules == approx({"MPPT 1": 0, "MPPT 2": 0, "StCha 3": 0.97 * 2560, "StDisCha 4": 0}, abs=0.1)
