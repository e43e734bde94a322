"""The two profiles that can be told things. GPIO chips are tested against a fake gpiod module only."""

import errno
import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from dataclasses import replace
from enum import Enum
from types import SimpleNamespace

import pytest

from firmware_bridge.codecs import rig
from firmware_bridge.device import DeviceError
from firmware_bridge.streams import udp
from firmware_bridge.streams.registry import open_bus
from support.streams import config, eventually, failure, twin
from support.streams import wire_fixture as wire_fixture


def test_a_rig_names_its_levers_and_takes_commands(wire):
    genset = twin("udp-json", "genset", values={"running": 0, "oil_bar": 3})
    _, driver, other = wire(genset, twin("udp-json", "pv", name="array"))
    assert driver.write("on", 1, driver.original("on")) == 1
    assert (genset.levers, set(driver.levers)) == (
        {"on": 1},
        {"on", "setpoint_kw", "setpoint_kvar", "voltage_setpoint_pu"},
    )
    assert driver.read() == {"running": 0, "oil_bar": 3, "on": 1}
    with pytest.raises(DeviceError, match="cannot be told"):
        other.write("on", 1, [])

    genset.fault = "ignores-writes"
    with pytest.raises(DeviceError, match="did not take"):
        driver.write("on", 0, [])
    with pytest.raises(DeviceError, match="did not give up"):
        driver.release("on", [])
    genset.fault = None
    driver.release("on", [])
    assert genset.levers == {}


def test_a_command_to_a_rig_lapses(wire, monkeypatch):
    monkeypatch.setattr(udp, "RIG_LEASE_S", 0.05)
    battery = twin("udp-json")
    _, driver = wire(battery)
    assert driver.write("setpoint_kw", -3, []) == -3
    eventually(lambda: not battery.levers)


def test_the_emulated_rig_ignores_a_command_that_was_overtaken(wire):
    genset = twin("udp-json", "genset")
    server, _ = wire(genset)
    with socket.socket(type=socket.SOCK_DGRAM) as link:
        link.settimeout(5)
        link.connect(("127.0.0.1", server.reach(genset).udp_port))
        for seq, value in ((2, 0), (1, 1)):
            link.send(rig.encode(rig.Request("device", "s", seq, "write", "on", value, 30)))
        link.send(rig.encode(rig.Request("device", "s", 3, "read")))
        assert [rig.decode_reply(link.recv(9999)).seq for _ in range(2)] == [2, 3]
    assert genset.levers == {"on": 0}


def test_lost_stale_and_foreign_datagrams():
    with (
        socket.socket(type=socket.SOCK_DGRAM) as link,
        socket.socket(type=socket.SOCK_DGRAM) as stranger,
        ThreadPoolExecutor(1) as pool,
    ):
        link.bind(("127.0.0.1", 0))
        link.settimeout(5)
        stranger.bind(("127.0.0.1", 0))
        [driver] = open_bus([config("udp-json", udp_port=link.getsockname()[1], timeout_s=1.5)]).values()
        reading = pool.submit(driver.read)
        lost = rig.decode_request(link.recv(9999))
        datagram, gateway = link.recvfrom(9999)
        wrong = rig.Reply("device", lost.session, rig.decode_request(datagram).seq, {"power_kw": 1})
        stranger.sendto(rig.encode(wrong), gateway)
        for change in ({"seq": lost.seq - 1}, {"seq": 99}, {"session": "old"}, {"device": "other"}):
            link.sendto(rig.encode(replace(wrong, **change)), gateway)
        link.sendto(rig.encode(wrong).replace(b'"mgw": 1', b'"mgw": 2'), gateway)
        link.sendto(rig.encode(replace(wrong, values={"power_kw": 2})), gateway)
        assert reading.result() == {"power_kw": 2}
        driver.close()


@pytest.mark.parametrize("active_low", [False, True])
def test_a_relay_on_a_value_file(wire, tmp_path, active_low):
    relay = twin("gpio-relay", "genset", active_low=active_low)
    server, driver = wire(relay)
    assert driver.read() == {"on": 0}
    driver.close()
    server.refresh()
    assert relay.writes == 0
    for hand_back in (lambda: driver.release("on", []), driver.close):
        assert driver.write("on", 1, []) == 1
        server.refresh()
        assert (relay.levers, int((tmp_path / "port").read_text())) == ({"on": 1}, not active_low)
        hand_back()
        server.refresh()
        assert relay.levers == {}
    assert relay.writes == 4


@pytest.mark.parametrize("fault", ["unplugged", "garbled"])
def test_a_relay_recovers(wire, fault):
    relay = twin("gpio-relay", "genset")
    server, driver = wire(relay)
    driver.read()
    relay.fault = fault
    server.refresh()
    with pytest.raises(DeviceError, match="check `port`"):
        driver.write("on", 1, [])
    relay.fault = None
    server.refresh()
    assert (driver.read(), driver.write("on", 1, [])) == ({"on": 0}, 1)


def test_a_stuck_contact_does_not_follow_its_line(wire):
    relay = twin("gpio-relay", "genset")
    server, driver = wire(relay)
    relay.fault = "ignores-writes"
    driver.write("on", 1, [])
    server.refresh()
    assert (relay.levers, relay.writes) == ({}, 1)


class FakeGpiod:
    """Records what would reach the kernel."""

    line = SimpleNamespace(
        Value=Enum("Value", "INACTIVE ACTIVE", start=0), Direction=Enum("Direction", "OUTPUT")
    )
    LineSettings = SimpleNamespace

    def __init__(self):
        self.events = []
        self.error = None

    def Chip(self, path):
        return nullcontext(SimpleNamespace(get_line_info=lambda pin: None))

    def request_lines(self, path, config, consumer):
        if self.error:
            raise self.error
        assert config[17].direction == self.line.Direction.OUTPUT
        self.events.append("claim")
        self.set_value(17, config[17].output_value)
        return self

    def set_value(self, pin, value):
        self.events.append(value.value)

    def get_value(self, pin):
        return self.line.Value(self.events[-1])

    def release(self):
        self.events.append("let go")


@pytest.fixture
def chip(tmp_path, monkeypatch):
    os.mkfifo(tmp_path / "chip")  # stands in for a device node: it exists, and is no regular file
    monkeypatch.setitem(sys.modules, "gpiod", fake := FakeGpiod())
    [driver] = open_bus(
        [config("gpio-relay", folder=tmp_path, port="chip", pin=17, active_low=True)]
    ).values()
    with closing(driver):
        yield fake, driver


def test_reading_a_chip_claims_nothing(chip):
    fake, driver = chip
    assert driver.read() == {}
    driver.close()
    assert fake.events == []


def test_a_line_is_claimed_at_its_level_and_rests_before_it_is_let_go(chip):
    fake, driver = chip
    driver.write("on", 1, [])
    assert driver.read() == {"on": 1}
    driver.close()
    assert fake.events == ["claim", 0, 1, "let go"]


def test_release_after_a_crash_drives_the_line_to_rest(chip):
    fake, driver = chip
    driver.release("on", [])
    assert fake.events == ["claim", 1]


def test_a_busy_line_a_wrong_value_and_a_missing_package(chip, monkeypatch):
    fake, driver = chip
    fake.error = OSError(errno.EBUSY, "busy")
    with pytest.raises(DeviceError, match="holds the line"):
        driver.write("on", 1, [])
    with pytest.raises(DeviceError, match="0 or 1"):
        driver.write("on", float("nan"), [])
    driver.close()
    monkeypatch.setitem(sys.modules, "gpiod", None)
    assert "microgrid-gateway[gpio]" in failure(driver)
