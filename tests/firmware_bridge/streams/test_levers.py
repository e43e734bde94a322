"""The two profiles that can be told things. GPIO chips have tests of their own."""

import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from firmware_bridge.codecs import rig
from firmware_bridge.device import DeviceError
from firmware_bridge.streams import udp
from firmware_bridge.streams.registry import open_bus
from support.streams import config, eventually, twin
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
