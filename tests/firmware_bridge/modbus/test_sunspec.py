"""SunSpec devices that the emulator does not show. Offsets are the standard's, from the id register."""

import struct

import pytest

from firmware_bridge.device import DeviceError, SetupError
from support.modbus import Registers
from support.sunspec import COMMON, INVERTER, device

RATING = (121, 30, {2: 10_000})


@pytest.mark.parametrize("base", [0, 40000, 50000])
def test_discovery_tries_each_base_and_skips_unknown_models(base):
    _, driver, _ = device(COMMON, (64001, 7, {}), INVERTER, base=base, ignores={0, 40000} - {base})
    assert driver.read()["power_kw"] == 5
    assert not driver.levers


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ((101, 50, {14: 123, 15: 2}), {"power_kw": 12.3}),
        ((103, 50, {14: 123, 15: 0x8000, 24: 0xFFFF, 25: 5}), {"power_kw": None, "energy_kwh": None}),
        ((113, 60, dict(enumerate(struct.unpack(">2H", struct.pack(">f", 750)), 22))), {"power_kw": 0.75}),
        (
            (701, 153, {4: 6, 10: -20, 116: 1, 18: 5001, 115: -2}),
            {"power_kw": -0.2, "frequency_hz": 50.01, "fault": 1},
        ),
        ((201, 105, {18: -900, 7: 0x8000, 8: 229}), {"power_kw": -0.9, "voltage_v": 229, "meter_kw": None}),
        ((802, 62, {11: 555, 56: -1, 47: 800}), {"power_kw": 0.8, "battery_kw": 0.8, "soc_pct": 55.5}),
        ((713, 7, {4: 42}), {"soc_pct": 42}),
        ((103, 50, {38: 7, 25: 900}), {"fault": 1, "voltage_v": 0, "frequency_hz": 0, "inverter_off": None}),
        # Asleep, it measures nothing and gives nothing.
        ((103, 50, {38: 2, 14: 0x8000}), {"power_kw": 0, "voltage_v": None, "frequency_hz": None}),
        ((103, 50, {38: 2, 10: 231}), {"voltage_v": 231}),
        ((802, 62, {11: 60, 22: 1, 34: 50, 45: 9, 46: 9}), {"discharge_limit_kw": 0, "fault": 0}),
        ((802, 62, {11: 60, 22: 99}), {"charge_limit_kw": 0, "fault": 1}),
        ((713, 7, {4: 42, 6: 2}), {"fault": 1}),
    ],
)
def test_models(model, expected):
    values = device(COMMON, model)[1].read()
    assert {name: values.get(name) for name in expected} == expected


def test_of_further_devices_only_a_meter_counts():
    values = device(COMMON, INVERTER, COMMON, (203, 105, {18: -700}), COMMON, (802, 62, {11: 9}))[1].read()
    assert (values["power_kw"], values["meter_kw"], values.get("soc_pct")) == (5, -0.7, None)


def test_a_model_that_has_moved_is_not_written_and_is_found_again():
    memory, driver, _ = device(COMMON, INVERTER, RATING, (123, 24, {}))
    original = driver.original("limit_kw")
    moved, _, places = device((1, 66, {}), INVERTER, RATING, (123, 24, {}))
    memory.words, memory.lacks = moved.words, moved.lacks
    with pytest.raises(DeviceError, match="no longer"):
        driver.write("limit_kw", 4, original)
    driver.write("limit_kw", 4, original)
    assert memory.writes == [(16, places[123] + 5, [40, 0, 120, 0, 1])]


def test_without_a_maximum_power_there_is_no_limit():
    memory, driver, _ = device(COMMON, INVERTER, (123, 24, {}))
    driver.read()
    with pytest.raises(DeviceError, match="no maximum power"):
        driver.write("limit_kw", 4, driver.original("limit_kw"))
    assert not driver.levers
    assert not memory.writes


@pytest.mark.parametrize(("revert_s", "kw", "after"), [(0, 7, 7), (120, 9, None)])
def test_an_installers_limit_is_kept_and_a_timed_one_is_not(revert_s, kw, after):
    _, driver, _ = device(COMMON, INVERTER, RATING, (123, 24, {5: 700, 7: revert_s, 9: 1, 23: -1}))
    original = driver.original("limit_kw")
    assert driver.write("limit_kw", 9, original) == kw
    driver.release("limit_kw", original)
    assert driver.read().get("limit_kw") == after


def test_model_704_gets_its_limit_and_timer_and_nothing_else():
    memory, driver, places = device(
        COMMON, (701, 153, {}), (702, 50, {2: 8000, 26: 0xFFFF}), (704, 65, {54: -1})
    )
    original = driver.original("limit_kw")
    assert driver.write("limit_kw", 2, original) == driver.read()["limit_kw"] == 2
    driver.release("limit_kw", original)
    assert memory.writes == [(16, places[704] + 14, [1, 250, 1000, 0, 0, 120]), (16, places[704] + 14, [0])]


def test_storage_without_a_timer_has_no_lease_and_is_wholly_handed_back():
    memory, driver, places = device(COMMON, INVERTER, (124, 24, {2: 5000, 12: 100, 13: 100, 15: 0xFFFF}))
    driver.read()
    before, original = dict(memory.words), driver.original("setpoint_kw")
    assert driver.levers["setpoint_kw"].lease_s is None
    assert driver.write("setpoint_kw", -99, original) == -5
    assert [memory.words[places[124] + offset] for offset in (5, 12, 13, 17)] == [3, -100 & 0xFFFF, 100, 1]
    driver.release("setpoint_kw", original)
    assert {a: w for a, w in memory.words.items() if w} == {a: w for a, w in before.items() if w}


def test_a_forced_charge_left_by_a_crash_is_not_put_back():
    memory, driver, places = device(COMMON, INVERTER, (124, 24, {2: 5000, 5: 3, 12: -40, 13: 40, 15: 0xFFFF}))
    driver.release("setpoint_kw", driver.original("setpoint_kw"))
    assert [memory.words[places[124] + offset] for offset in (5, 12, 13)] == [0, 100, 100]


def string(offset, text):
    return dict(enumerate(struct.unpack(">8H", text.encode().ljust(16, b"\0")), offset))


SMA, FRONIUS = (1, 65, string(2, "SMA")), (1, 65, string(2, "Fronius"))


def test_a_block_of_zeros_is_neither_a_fault_nor_a_dead_bus():
    with pytest.raises(DeviceError, match="only zeros"):
        device(FRONIUS, (103, 50, {38: 7}))[1].read()


def test_points_that_are_not_implemented_are_not_written():
    memory, driver, places = device(COMMON, INVERTER, RATING, (123, 24, {6: 0xFFFF, 8: 0xFFFF}))
    driver.write("limit_kw", 4, driver.original("limit_kw"))
    assert [(at - places[123], words) for _, at, words in memory.writes] == [(7, [120]), (5, [40]), (9, [1])]


def test_an_unknown_maker_that_refuses_function_16_is_written_with_6(monkeypatch):
    memory, driver, _ = device(COMMON, INVERTER, RATING, (123, 24, {}))
    exchange = memory.exchange
    monkeypatch.setattr(
        memory,
        "exchange",
        lambda ask, *rest: b"\x90\x01" if ask.function_code == 16 else exchange(ask, *rest),
    )
    assert driver.write("limit_kw", 4, driver.original("limit_kw")) == driver.read()["limit_kw"] == 4


def test_controls_that_are_refused_cost_no_measurement_and_are_tried_again():
    memory, driver, places = device(SMA, INVERTER, RATING, (123, 24, {9: 1}))
    refused = set(range(places[123] + 2, places[123] + 26))
    memory.lacks |= refused
    assert (driver.read()["power_kw"], driver.levers) == (5, {})
    memory.lacks -= refused
    assert any(driver.read() and driver.levers for _ in range(700))


def test_an_sma_s_enable_that_does_not_stay_on_is_given_up():
    memory, driver, places = device(SMA, INVERTER, RATING, (123, 24, {}))
    original = driver.original("limit_kw")
    for _ in range(3):
        driver.write("limit_kw", 4, original)
        memory.words[places[123] + 9] = 0
    with pytest.raises(DeviceError, match="Switch on external control"):
        driver.write("limit_kw", 4, original)
    assert [at - places[123] for _, at, _ in memory.writes] == [5, 9] * 3 + [5]


@pytest.mark.parametrize(
    ("original", "percent"), [([70, 0, 0, 0, 1], 70), ([70, 0, 0, 0, 0], 100), ([0, 0, 0, 0, 1], 100)]
)
def test_an_original_of_the_first_release_is_handed_back_to_an_sma(original, percent):
    memory, driver, places = device(SMA, INVERTER, RATING, (123, 24, {5: 20, 7: 120, 9: 1}))
    driver.release("limit_kw", original)
    assert memory.writes == [(16, places[123] + 5, [percent])]


def test_stored_rates_go_back_to_model_124_beside_model_704():
    memory, driver, places = device(COMMON, INVERTER, (124, 24, {5: 3, 8: 50}), (704, 65, {}))
    driver.release("setpoint_kw", [0, 100, 100, 0, 0])
    assert memory.words[places[124] + 5] == 0


@pytest.mark.parametrize(
    ("labels", "watts", "expected"),
    [
        (["MPPT 1", "MPPT 2", "MPPT 3", "StCha 4", "StDisCha 5"], [1000, 1000, 1100, 0, 2000], (5, 3, 2)),
        (["", "", "", ""], [4000, 2100, 1000, 0xFFFF], (5, 6, -1)),
        (["", "", "", ""], [4000, 2100, 0xFFFF, 0xFFFF], (None, None, None)),
    ],
)
def test_a_battery_is_found_among_the_dc_inputs(labels, watts, expected):
    points = {}
    for n, (label, dc_w) in enumerate(zip(labels, watts, strict=True)):
        points |= string(11 + 20 * n, label) | {21 + 20 * n: dc_w}
    values = device(FRONIUS, INVERTER, (160, 8 + 20 * len(labels), points), (124, 24, {2: 5000}))[1].read()
    assert tuple(map(values.get, ("power_kw", "pv_kw", "battery_kw"))) == expected


def test_only_sunspec_takes_a_revert_limit():
    with pytest.raises(SetupError, match="`revert_limit_pct` has no effect"):
        Registers({}).driver("deye-1p", revert_limit_pct=0)
