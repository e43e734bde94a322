"""Each driver against its emulated device, in health and under each fault."""

import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace

import pytest
from pytest import approx

from firmware_bridge.device import DeviceError, JsonField, SetupError
from firmware_bridge.ranges import plausible
from firmware_bridge.streams.registry import describe, open_bus
from plant_emulator.wire.streams import serve
from plant_emulator.wire.terminal import Terminal
from support.sites import ROOT
from support.streams import BATTERY, KEYS, METERS, config, eventually, failure, twin
from support.streams import wire_fixture as wire_fixture


@pytest.mark.parametrize("profile", METERS)
def test_in_lock_step_each_read_gives_the_newest_values(wire, profile):
    device = twin(profile)
    server, driver = wire(device)
    for amperes in range(-100, 101, 10):
        device.values = BATTERY | {"current_a": amperes, "power_kw": amperes * 0.0512}
        server.refresh()
        values = driver.read()
        assert {name: values[name] for name in BATTERY} == approx(device.values, abs=0.001)
        assert values.keys() <= describe(device.config).values
    assert device.writes == 0


@pytest.mark.parametrize("profile", METERS)
@pytest.mark.parametrize("fault", ["silent", "unplugged", "garbled", "no-value"])
def test_a_fault_gives_no_old_value_and_the_driver_recovers(wire, profile, fault):
    device = twin(profile, timeout_s=0.15)
    server, driver = wire(device)

    def power_kw():
        server.refresh()
        with suppress(DeviceError):
            return driver.read().get("power_kw")

    eventually(power_kw)
    device.fault = fault
    if profile == "mqtt-json":
        eventually(lambda: power_kw() is None)
    assert power_kw() is None
    device.fault, device.values = None, BATTERY | {"current_a": -25, "power_kw": -1.28}
    assert eventually(power_kw) == approx(-1.28)


@pytest.mark.parametrize("profile", METERS)
def test_a_device_that_is_absent_at_boot_is_found_later(wire, profile):
    device = twin(profile, timeout_s=0.3)
    device.fault = "unplugged"
    server, driver = wire(device)
    assert "check" in failure(driver)
    device.fault = None
    assert eventually(lambda: server.refresh() or driver.read())["soc_pct"] == 64


@pytest.mark.parametrize("profile", METERS[:3])
@pytest.mark.parametrize("sign", [1, -1])
def test_values_too_large_for_the_wire_keep_their_sign(wire, profile, sign):
    _, driver = wire(twin(profile, values=BATTERY | {"power_kw": sign * 900, "current_a": sign * 17578}))
    assert 50 < sign * driver.read()["power_kw"] <= 900


@pytest.mark.parametrize("profile", METERS[:4])
def test_read_only_devices_refuse_commands(profile):
    [driver] = open_bus([config(profile)]).values()
    assert not driver.levers
    with pytest.raises(DeviceError, match="cannot be told"):
        driver.write("on", 1, [])


@pytest.mark.parametrize(
    ("profile", "keys", "named"),
    [
        ("victron-vedirect", {"port": None}, "`port` is missing"),
        ("victron-vedirect", {"unit": 2}, "`unit` has no effect"),
        ("voltronic-pi30", {"timeout_s": 0}, "`timeout_s`"),
        ("voltronic-pi30", {"pin": 0}, "`pin` has no effect"),
        ("pylontech-rs485", {"unit": 3}, "`unit` 3"),
        ("mqtt-json", {"topic": "meters/#"}, "wildcard"),
        ("mqtt-json", {"password_file": "secret"}, "`username`"),
        ("mqtt-json", {"fields": {"power_w": JsonField("P")}}, "use power_kw"),
        ("mqtt-json", {"fields": {"power_kw": JsonField("a..b")}}, "empty step"),
        ("mqtt-json", {"fields": {"power_kw": JsonField("P", 0)}}, "scale"),
        ("udp-json", {"udp_port": 70000}, "`udp_port`"),
        ("udp-json", {"host": "a..b"}, "`host`"),
        ("gpio-relay", {"pin": None}, "`pin` is missing"),
    ],
)
def test_a_wrong_key_is_named(profile, keys, named):
    describe(config(profile, unit=1))
    with pytest.raises(SetupError, match=named):
        describe(config(profile, **keys))


@pytest.mark.parametrize("profile", [*METERS[:3], "gpio-relay"])
def test_two_devices_cannot_be_in_one_place(profile):
    with pytest.raises(SetupError, match="its own"):
        open_bus([config(profile), config(profile, "other")])


def test_two_names_for_a_port_are_one_bus(tmp_path):
    (tmp_path / "by-id").symlink_to("tty")
    direct = config("voltronic-pi30", folder=tmp_path)
    assert describe(direct).bus == describe(replace(direct, port="by-id")).bus == f"serial:{tmp_path}/tty"


def test_describing_loads_no_driver_library():
    script = (
        "import sys; from firmware_bridge.streams.registry import *\n"
        f"for profile, keys in {KEYS}.items(): describe(DeviceConfig('x', profile, **keys))\n"
        "print({'serial', 'paho', 'gpiod', 'gateway'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT) == b"set()\n"


def test_impossible_values_are_dropped():
    sound = {"power_kw": -40.0, "fuel_pct": 104.0, "on": 1.0}
    wrong = {"soc_pct": 101, "frequency_hz": 655.35, "import_kwh": -1, "cell_max_v": 65.5, "x": float("inf")}
    assert plausible(sound | wrong | {"pv_kw": float("nan")}) == sound


def test_a_terminal_outlasts_its_clients_and_never_blocks(tmp_path):
    terminal = Terminal(tmp_path / "tty")
    for _ in range(2):
        client = os.open(terminal.link, os.O_RDWR | os.O_NOCTTY)
        os.write(client, b"\r\n\x03")
        assert terminal.read(5) == b"\r\n\x03"
        os.close(client)
        assert terminal.read(0) == b""
    for _ in range(100):
        terminal.write(bytes(4096))
    terminal.close()
    terminal.plug()
    assert not terminal.link.is_symlink()


@pytest.mark.parametrize("profile", ["victron-vedirect", "gpio-relay"])
def test_the_emulator_replaces_nobody_s_file(tmp_path, profile):
    (tmp_path / "notes").write_text("keep")
    with pytest.raises(FileExistsError):
        serve([twin(profile)], tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "keep"
