"""What the serial devices' states and alarms mean, by their makers' protocols."""

from dataclasses import replace

import pytest

from firmware_bridge.codecs import pi30, pylontech, vedirect
from firmware_bridge.timer import Timer
from firmware_bridge.transport import SYSTEM
from plant_emulator.wire import pi30 as pi30_twin
from support.streams import BATTERY, twin
from support.streams import wire_fixture as wire_fixture

RUNNING = BATTERY | {"ac_voltage_v": 230, "frequency_hz": 50, "load_kw": 2}


def read(server, driver, *names):
    server.refresh()
    return tuple(map(driver.read().get, names))


def test_a_solar_charger_at_dawn_has_no_fault(wire):
    device = replace(twin("victron-vedirect", "pv", values={"power_kw": 0.002}), variant="firmware-1.14")
    line = wire(device)
    assert read(*line, "fault") == (0,)
    device.values = {"power_kw": 0, "fault": 1}
    assert read(*line, "fault") == (1,)


def test_a_current_sensor_error_is_a_fault_only_after_five_minutes(wire, monkeypatch):
    error, ahead_s, real = "21", 0, Timer.monotonic_s
    monkeypatch.setattr(SYSTEM.timer, "monotonic_s", lambda: real(SYSTEM.timer) + ahead_s)
    monkeypatch.setattr(
        "plant_emulator.wire.vedirect._blocks", lambda _: [{"V": "1", "PPV": "0", "CS": "2", "ERR": error}]
    )
    line, faults = wire(twin("victron-vedirect", "pv")), []
    for error, ahead_s in (("21", 0), ("21", 200), ("21", 301), ("0", 302), ("21", 303)):  # noqa: B007
        faults += read(*line, "fault")
    assert faults == [0, 0, 1, 1, 0]  # the fourth is the fault state with no error given


def test_a_monitor_s_low_voltage_alarm_is_low_battery_and_its_soc_alarm_is_not(wire):
    assert read(*wire(twin("victron-vedirect", values=BATTERY | {"low_battery": 1})), "low_battery") == (1,)
    assert vedirect.to_values({"V": "12000", "SOC": "400", "AR": "4"})["low_battery"] == 0


@pytest.mark.parametrize("fault", [0, 1])
def test_a_voltronic_that_is_off_says_so(wire, fault):
    device = twin("voltronic-pi30", values=RUNNING)
    line, names = wire(device), ("inverter_off", "fault", "ac_voltage_v", "frequency_hz")
    assert read(*line, *names) == (0, 0, 230, 50)
    device.values = RUNNING | {"inverter_off": 1, "fault": fault, "ac_voltage_v": 0, "frequency_hz": 0}
    assert read(*line, *names) == (1, fault, 0, 0)


def test_a_voltronic_that_saves_power_shows_no_dead_bus(wire):
    device = replace(twin("voltronic-pi30", values=RUNNING | {"load_kw": 0}), variant="power-saving")
    assert read(*wire(device), "inverter_off", "ac_voltage_v", "frequency_hz") == (0, None, None)


@pytest.mark.parametrize(
    ("bit", "name", "value"),
    [(5, "grid_present", 0), (16, "grid_present", 1), (22, "soc_pct", None), (12, "soc_pct", 64)],
)
def test_a_voltronic_s_warnings_overrule_its_live_values(wire, monkeypatch, bit, name, value):
    monkeypatch.setattr(pi30_twin, "_warnings", lambda _: "0" * bit + "1" + "0" * (31 - bit))
    assert read(*wire(twin("voltronic-pi30", values=RUNNING | {"grid_present": 1})), name) == (value,)


def test_which_of_a_voltronic_s_warning_bits_are_faults():
    faults = [n for n in range(32) if pi30.decode_warnings("0" * n + "1" + "0" * (31 - n))["fault"]]
    assert faults == [1, 2, 3, 4, 7, 8, *range(18, 25)]


@pytest.mark.parametrize(("shown", "flag"), [({"fault": 1}, "fault"), ({"cell_min_v": 2.4}, "low_battery")])
def test_a_protection_in_any_module_of_a_stack_is_seen_and_clears(wire, shown, flag):
    device = twin("pylontech-rs485", values=BATTERY | shown)  # three modules
    line = wire(device)
    assert [read(*line, flag)[0] for _ in range(5)] == [0, 0, 1, 1, 1]
    device.values = BATTERY
    assert read(*line, flag) == (0,)


def test_a_full_module_s_over_voltage_is_no_fault():
    info = bytes([0, 2, 1, 2, 1, 0, 0, 2, 0, 0x01, 0x0C, 0, 0, 0])
    assert pylontech.decode_alarms(info, 2) == {"fault": 0, "low_battery": 0}
    with pytest.raises(pylontech.FrameError):
        pylontech.decode_alarms(info, 3)
