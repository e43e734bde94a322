"""Writes: what is sent, what is refused, and what is handed back."""

import json
import math
from types import SimpleNamespace

import pytest

from firmware_bridge.device import DeviceError
from plant_emulator.wire import serving
from support.modbus import HYBRID, Registers, twin, wired

BOARD = """format = 1
title = "Board"
write_function = 6
settle_s = 0
[levers]
on = { address = 3, table = "coil" }
[levers.setpoint_kw]
address = 10
type = "s16"
scale = -0.01
stored = false
lease_s = 60
enable = { address = 9 }
"""
LEVERS = [
    ("victron-gx", "battery", "on", 1),
    ("victron-gx", "battery", "genset_limit_kw", 6.9),
    ("deye-1p", "battery", "max_charge_kw", 2.56),
    ("deye-3p", "battery", "genset_charge_kw", 5.12),
    ("deye-3p-hv", "battery", "max_charge_kw", 0),
    ("dse-gencomm", "genset", "on", 1),
    ("sunspec", "pv", "limit_kw", 3.3),
    ("sunspec", "battery", "setpoint_kw", -4.2),
    ("sunspec", "battery", "setpoint_kw", 0),
    ("sunspec", "pv", "setpoint_kvar", -2.5),
    ("sunspec", "battery", "setpoint_kvar", 4),
    ("mgw-node", "battery", "setpoint_kvar", -1.5),
    ("board", "load", "on", 1),
    ("board", "battery", "setpoint_kw", 7.5),
]


@pytest.fixture
def make(tmp_path):
    (tmp_path / "board.toml").write_text(BOARD)
    return lambda profile, kind: twin(profile, [kind], folder=tmp_path)


@pytest.mark.parametrize(("profile", "kind", "lever", "value"), LEVERS)
def test_a_lever_reaches_the_device_reads_back_and_is_handed_back(
    make, tmp_path, profile, kind, lever, value
):
    device = make(profile, kind)
    with wired(tmp_path / "tty", device) as (_, driver):
        before = driver.read().get(lever)
        assert lever in driver.levers
        original = json.loads(json.dumps(driver.original(lever)))
        assert driver.write(lever, value, original) == pytest.approx(value)
        assert device.levers == pytest.approx({lever: value})
        assert driver.read().get(lever) == (None if profile == "dse-gencomm" else pytest.approx(value))
        driver.release(lever, original)
        assert device.levers == {}
        assert driver.read().get(lever) == before
        assert driver.original(lever) == original or profile == "sunspec"


@pytest.mark.parametrize(
    ("profile", "kind", "lever", "value"), [row for row in LEVERS if "dse" not in row[0]]
)
def test_an_ignored_write_is_an_error(make, monkeypatch, profile, kind, lever, value):
    monkeypatch.setattr("firmware_bridge.timer.Timer.sleep", lambda timer, seconds: None)
    device = make(profile, kind)
    device.fault = "ignores-writes"
    with wired(0, device) as (_, driver), pytest.raises(DeviceError, match="reads back"):
        driver.write(lever, value, driver.original(lever))
    assert device.writes
    assert not device.levers


@pytest.mark.parametrize(("profile", "kind", "lever", "value"), [LEVERS[6], LEVERS[7], LEVERS[-1]])
def test_a_lease_ends_unless_it_is_renewed(make, monkeypatch, profile, kind, lever, value):
    now_s = 0.0
    monkeypatch.setattr(serving, "time", SimpleNamespace(monotonic=lambda: now_s))
    device = make(profile, kind)
    with wired(0, device) as (server, driver):
        driver.read()
        lease_s, original = driver.levers[lever].lease_s, driver.original(lever)
        for _ in range(2):
            driver.write(lever, value, original)
            now_s += lease_s - 1
            server.refresh()
            assert lever in device.levers
        now_s += 1
        server.refresh()
        assert not device.levers
        assert lever not in driver.read()


def test_a_stored_setting_is_written_only_when_it_changes():
    device = twin("deye-1p")
    with wired(0, device) as (_, driver):
        original = driver.original("max_charge_kw")
        driver.release("max_charge_kw", original)
        for volts in (51.2, 52.5, 50.0):
            device.values = HYBRID | {"voltage_v": volts}
            driver.write("max_charge_kw", 3, original)
    assert (device.writes, device.stored_writes) == (1, 1)


@pytest.mark.parametrize(("kw", "amps"), [(1e9, 80), (2.599, 51), (-5, 0)])
def test_a_limit_stays_between_zero_and_the_installers(kw, amps):
    memory = Registers({0: 3, 183: 5000, 210: 10})
    assert memory.driver("deye-1p").write("max_charge_kw", kw, [80]) == amps * 50 / 1000
    assert memory.writes == [(16, 210, [amps])]


@pytest.mark.parametrize(
    ("volts", "raw"), [([2270, 0, 0], 300), ([2330, 2290, 2400], 100), ([1180, 1210, 0], 287)]
)
def test_a_victron_input_limit_uses_nominal_volts_and_the_phases(volts, raw):
    memory = Registers({22: 500}).fill(15, volts)
    memory.driver("victron-gx", units={"vebus": 227}).write("genset_limit_kw", 6.9, [500])
    assert memory.writes == [(16, 22, [raw])]


@pytest.mark.parametrize(
    ("profile", "words", "lever", "value", "original", "message"),
    [
        ("deye-1p", {0: 0x0200, 183: 5000}, "max_charge_kw", 1, [80], "register 0 holds 0x0200"),
        ("deye-1p", {0: 5, 183: 5000}, "max_charge_kw", 1, [80], "register 0 holds 0x0005"),
        ("deye-1p", {0: 3}, "max_charge_kw", 1, [80], "no voltage"),
        ("deye-1p", {0: 3, 183: 5000}, "max_charge_kw", math.nan, [80], "not a number"),
        ("deye-1p", {0: 3, 183: 5000}, "max_charge_kw", 1, [], "does not fit"),
        ("victron-gx", {}, "on", 1, [], "no lever on"),
        ("dse-gencomm", {768: 2, 772: 1}, "on", 1, [], "register 768"),
        ("dse-gencomm", {768: 1, 769: 32807, 772: 1}, "on", 1, [], "Use a relay"),
        *[
            ("dse-gencomm", {768: 1, 772: mode, 4098: 0xC000}, "on", 1, [], "auto is not 1")
            for mode in (0, 2, 3, 5, 7, 0xFFFF)
        ],
    ],
)
def test_a_doubtful_write_is_never_sent(profile, words, lever, value, original, message):
    memory = Registers(words)
    with pytest.raises(DeviceError, match=message):
        memory.driver(profile).write(lever, value, original)
    assert not memory.writes


def test_a_deye_of_unknown_family_is_read_but_offers_no_lever():
    driver = Registers({0: 0x0200, 183: 5000, 184: 40, 213: 1}).driver("deye-1p")
    assert driver.read()["soc_pct"] == 40
    assert not driver.levers


def test_a_relay_that_was_found_energised_is_released_to_rest(make):
    device = make("board", "load")
    with wired(0, device) as (_, driver):
        driver.write("on", 1, [])
        driver.release("on", driver.original("on"))
        assert driver.read()["on"] == 0
