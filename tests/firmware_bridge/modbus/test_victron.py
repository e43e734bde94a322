"""The GX driver against a twin that follows Victron's own programs."""

import pytest

from firmware_bridge import catalog
from firmware_bridge.device import DeviceConfig, DeviceError, SetupError
from support.modbus import HYBRID, VICTRON_UNITS, Linked

ISLAND = HYBRID | {"grid_present": 0.0, "grid_kw": 0.0, "genset_kw": 0.0, "running": 0.0}
CONNECTED = VICTRON_UNITS | {"genset": 40}


def gx(**keys):
    return Linked("victron-gx", values=dict(ISLAND), **keys)


def started(**keys):
    site = gx(**keys)
    site.step()
    site.driver.write("on", 1, [])
    return site


def test_a_closed_relay_is_no_running_engine():
    site = started()
    assert "running" not in site.step()
    assert site.device.words[3506] == 1
    assert site.step(running=1.0)["running"] == 1  # taken by the inverter, with nothing to feed
    assert site.step(running=0.0, genset_kw=3.0, grid_present=1.0)["running"] == 1  # by a genset meter


def test_a_connected_controller_tells_a_standing_engine_too():
    site = started(units=CONNECTED)
    assert site.step()["running"] == 0
    assert site.step(running=1.0, grid_present=1.0)["running"] == 1


@pytest.mark.parametrize("boot_s", [0, 20])
def test_a_start_that_a_restart_lost_is_reported_until_it_is_given_again(boot_s):
    site = started()
    site.device.boot_s = boot_s
    assert site.step()["restarted"] == 0
    if boot_s:
        with pytest.raises(DeviceError):
            site.step("restart")
    else:
        assert site.step("restart")["restarted"] == 1
    assert [(values["on"], values["restarted"]) for values in (site.step(), site.step())] == [(0, 1)] * 2
    site.driver.write("on", 1, [])
    assert (site.step()["restarted"], site.twin.levers) == (0, {"on": 1})


def test_neither_a_persons_stop_nor_a_lost_cable_is_a_restart():
    site = started()
    site.twin.fault = "silent"
    with pytest.raises(DeviceError):
        site.step()
    site.twin.fault = None
    assert site.step()["restarted"] == 0
    site.device.generator.switch(False)
    assert site.step()["restarted"] == 0
    site.step("restart", seconds=30)
    assert site.step()["restarted"] == 0  # the start was gone before


def test_auto_start_off_locks_out_a_start_but_not_its_withdrawal():
    site = started()
    assert site.step("auto-start-off")["auto"] == 0
    site.driver.release("on", [])
    with pytest.raises(DeviceError, match="ignore_auto_start"):
        site.driver.write("on", 1, [])
    assert not site.twin.levers


def test_a_site_may_keep_auto_start_off_on_purpose():
    site = gx(ignore_auto_start=True)
    assert site.step("auto-start-off")["auto"] == 1
    site.driver.write("on", 1, [])
    assert site.twin.levers == {"on": 1}
    with pytest.raises(SetupError, match="`ignore_auto_start` has no effect"):
        catalog.describe(DeviceConfig("gx", "victron-gx", host="gx", ignore_auto_start=True))


def test_a_run_by_the_gxs_own_condition_is_not_ours():
    site = started()
    site.device.generator.start_under_pct = 70
    assert site.step()["auto"] == 1
    site.driver.release("on", [])
    assert site.step()["auto"] == 0
    assert site.step(soc_pct=80.0)["auto"] == 1


def test_low_fuel_is_a_refusal():
    site = gx()
    site.device.generator.stop_under_fuel_pct = 10
    assert [site.step(fuel_pct=pct)["genset_fault"] for pct in (50.0, 5.0)] == [0, 1]


@pytest.mark.parametrize(("auto", "fault"), [(1, 0), (0, 0), (1, 1)])
def test_a_panel_out_of_auto_is_no_fault(auto, fault):
    values = gx(units=CONNECTED).step(auto=auto, genset_fault=fault)
    assert (values["auto"], values["genset_fault"]) == (auto, fault)


@pytest.mark.parametrize("kw", [0.0, 4.5, 32.7, 32.8, 65.5, 65.6, 70.0, 140.0])
def test_dc_powers_beyond_their_registers(kw):
    values = gx(units={}).step(pv_kw=kw, power_kw=-kw)
    assert (values["pv_kw"], values["power_kw"]) == pytest.approx((kw, -kw), abs=0.01)


def test_a_chargers_own_use_at_night_is_not_65_kw_of_sun():
    assert gx().step(pv_kw=-0.01)["pv_kw"] == pytest.approx(0, abs=0.011)


def test_ac_pv_is_added_in_full_and_dc_pv_is_given_apart():
    values = gx().step(pv_kw=90.0, dc_pv_kw=20.0)
    assert (values["pv_kw"], values["dc_pv_kw"]) == (90, 20)


@pytest.mark.parametrize(("dc_kw", "load_kw"), [(1.5, 6.0), (-1.0, 7.0)])
def test_dc_loads_count_but_an_unmetered_dc_source_does_not(dc_kw, load_kw):
    assert gx().step(load_kw=6.0, dc_load_kw=dc_kw)["load_kw"] == load_kw


def test_a_dead_bus_reads_zero_but_a_silent_inverter_gives_nothing():
    site = gx()
    assert site.step()["inverter_off"] == 0
    values = site.step(inverter_off=1.0, ac_voltage_v=0.0, frequency_hz=0.0)
    assert (values["inverter_off"], values["ac_voltage_v"], values["frequency_hz"]) == (1, 0, 0)
    site.twin.fault = "no-value"
    assert not site.step().keys() & {"inverter_off", "ac_voltage_v", "frequency_hz"}


def test_the_bms_can_raise_low_battery():
    assert gx().step(bms_low_voltage=1.0)["low_battery"] == 1


@pytest.mark.parametrize("kw", [0.0, 0.5])
def test_an_input_limit_is_never_zero_and_may_be_raised_by_power_assist(kw):
    site = gx()
    original = site.driver.original("genset_limit_kw")
    assert [site.driver.write("genset_limit_kw", kw, original) for _ in range(2)] == [0.92] * 2
    assert site.twin.levers == {"genset_limit_kw": 0.92}


def test_an_input_limit_that_is_ignored_names_the_setting():
    site = gx()
    site.device.overruled_by_remote = False
    with pytest.raises(DeviceError, match="Overruled by remote"):
        site.driver.write("genset_limit_kw", 3, site.driver.original("genset_limit_kw"))


def test_an_input_limit_can_be_set_while_the_bus_is_dead():
    site = gx()
    site.step()
    site.step(ac_voltage_v=0.0)
    assert site.driver.write("genset_limit_kw", 2.3, site.driver.original("genset_limit_kw")) == 2.3
