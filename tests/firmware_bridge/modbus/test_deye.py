"""The Deye drivers against twins that follow the published register maps."""

import pytest

from plant_emulator.wire.deye import BY_VOLTAGE, MICRO_INVERTER, SMART_LOAD
from support.modbus import HYBRID, Linked, Registers

FAMILIES = pytest.mark.parametrize("profile", ["deye-1p", "deye-3p", "deye-3p-hv"])


@pytest.mark.parametrize(("rated_kw", "counts"), [(8, 6940), (10, 694), (16, 694)])
def test_a_large_single_phase_unit_counts_tens_of_watts(rated_kw, counts):
    site = Linked("deye-1p", rated_kw=rated_kw)
    values = site.step()
    assert (site.device.words[178], values["load_kw"], values["grid_kw"]) == (counts, 6.94, -0.3)


def test_a_profile_that_already_mends_that_scale_is_not_scaled_twice(tmp_path):
    (tmp_path / "big.toml").write_text('format = 1\nextends = "deye-1p"\nvalues.grid_kw.scale = 0.01')
    memory = Registers({0: 3, 183: 5000, 169: 100}).fill(16, [160_000 & 0xFFFF, 160_000 >> 16])
    assert memory.driver("big", folder=tmp_path).read()["grid_kw"] == 1


@FAMILIES
def test_a_micro_inverter_on_the_generator_port_is_pv(profile):
    site = Linked(profile)
    site.device.set_up(MICRO_INVERTER)
    values = site.step(pv_kw=5.0, dc_pv_kw=2.6)
    assert (values["pv_kw"], values["dc_pv_kw"]) == (5, 2.6)
    assert "genset_kw" not in values
    assert list(site.driver.levers) == ["max_charge_kw"]


@FAMILIES
def test_a_smart_load_is_no_genset(profile):
    site = Linked(profile)
    site.device.set_up(SMART_LOAD)
    values = site.step(smart_load_kw=2.0)
    assert (values["smart_load_kw"], values["pv_kw"], values.get("genset_kw")) == (2, 5, None)


@FAMILIES
def test_a_genset_on_the_grid_input_is_not_read_as_standing_nor_limited_in_vain(profile):
    site = Linked(profile)
    site.step()
    original = site.driver.original("genset_charge_kw")
    site.driver.write("genset_charge_kw", 2, original)
    site.device.set_up(genset_on_grid_input=True)
    values = site.step(grid_kw=0.0)
    assert (values.get("genset_kw"), values["grid_kw"]) == (None, 4.8)
    assert "genset_charge_kw" not in site.driver.levers
    site.driver.release("genset_charge_kw", original)
    assert site.driver.original("genset_charge_kw") == original


def test_both_batteries_and_all_pv_inputs_of_a_high_voltage_unit_count():
    site = Linked("deye-3p-hv")
    values = site.step(power_kw=3.0, pv_kw=40.0)
    assert (site.device.words[590], values["power_kw"], values["pv_kw"]) == (150, 3, 40)
    assert (values["current_a"], values["charge_limit_kw"]) == (-50, 5.12)


@pytest.mark.parametrize(("second_pct", "soc_pct"), [(0, 60), (40, 50)])
def test_the_soc_of_two_batteries_is_their_mean(second_pct, soc_pct):
    memory = Registers({0: 6, 111: 1, 587: 4000, 588: 60, 589: second_pct})
    assert memory.driver("deye-3p-hv").read()["soc_pct"] == soc_pct


@pytest.mark.parametrize(("firmware", "counts"), [(0x1095, 700), (0x1098, 70), (0x1102, 70)])
def test_newer_high_voltage_firmware_counts_whole_kwh(firmware, counts):
    site = Linked("deye-3p-hv")
    site.device.words[15] = firmware
    assert (site.step(import_kwh=70.0)["import_kwh"], site.device.words[522]) == (70, counts)


@FAMILIES
def test_in_voltage_mode_only_a_bms_gives_a_soc(profile):
    site = Linked(profile, values={name: value for name, value in HYBRID.items() if "limit" not in name})
    assert site.step()["soc_pct"] == 64
    site.device.set_up(battery_mode=BY_VOLTAGE)
    assert "soc_pct" not in site.step()
    assert site.step(charge_limit_kw=5.0, discharge_limit_kw=5.0)["soc_pct"] == 64


@FAMILIES
def test_low_battery_is_the_inverters_alarm_and_not_the_soc(profile):
    site = Linked(profile)
    assert site.step(soc_pct=0.0)["low_battery"] == 0
    assert site.step(soc_pct=60.0, low_battery=1.0)["low_battery"] == 1


@FAMILIES
def test_the_output_is_live_while_a_genset_passes_a_stopped_inverter(profile):
    site = Linked(profile)
    assert site.step()["inverter_off"] == 0
    values = site.step(inverter_off=1.0)
    assert (values["inverter_off"], values["ac_voltage_v"]) == (1, 230)
    values = site.step(ac_voltage_v=0.0, frequency_hz=0.0)
    assert (values["ac_voltage_v"], values["frequency_hz"]) == (0, 0)
