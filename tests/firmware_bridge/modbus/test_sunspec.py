"""SunSpec devices that the emulator does not show. Offsets are the standard's, from the id register."""

import struct

import pytest

from firmware_bridge.device import DeviceError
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
        ((103, 50, {38: 7}), {"fault": 1, "power_kw": None, "frequency_hz": None}),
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
