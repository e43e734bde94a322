"""Frames recorded from real devices, read where they lie."""

import re
import struct
from contextlib import closing

import pytest

from firmware_bridge.device import DeviceError
from firmware_bridge.modbus.link import NoReply, Refused, Unit
from firmware_bridge.modbus.rtu import RtuLink
from firmware_bridge.modbus.setup import SerialLine, TcpLine
from firmware_bridge.modbus.sunspec_chain import Chain
from firmware_bridge.modbus.tcp import TcpLink
from support.modbus import Registers, scripted, scripted_tcp
from support.sites import SHARED, needs_shared

pytestmark = needs_shared


def frames(name):
    text = (SHARED / "devices" / f"{name}.md").read_text()
    return [
        bytes.fromhex(found) for found in re.findall(r"`\s*((?:[0-9a-f]{2}\s+){4,}[0-9a-f]{2})\s*`", text)
    ]


@pytest.fixture
def replay(tmp_path):
    """Send what the request asks for, check that our bytes are the recorded ones, and decode the reply."""

    def run(request, reply, timeout_s=2.0):
        sent = []

        def respond(frame, send):
            sent.append(frame)
            send(reply[:-1])
            send(reply[-1:])

        unit, function, address, count = struct.unpack_from(">BBHH", request)
        link = RtuLink(SerialLine(str(tmp_path / "tty"), 9600, "none", 1, echo=False))
        with scripted(tmp_path / "tty", respond), closing(link):
            words = Unit(link, unit, timeout_s).read("input" if function == 4 else "holding", address, count)
        assert sent == [request]
        return dict(enumerate(words, address))

    return run


def test_bus_faults(replay):
    too_many, exception, echo, request, stray_zero = frames("modbus")
    with pytest.raises(Refused, match="exception 2: it has no such address"):
        replay(too_many, exception)
    with pytest.raises(NoReply, match="set echo = true"):
        replay(echo, echo, timeout_s=0.3)
    assert replay(request, stray_zero) == {210: 2913}


def test_eastron(replay):
    recorded = frames("eastron")
    words = replay(*recorded[0:2]) | replay(*recorded[2:4]) | replay(*recorded[4:6])
    values = Registers(words).driver("eastron-sdm630").read()
    expected = {"voltage_v": 231.6849, "current_l2_a": 4.2805, "import_kwh": 10909.282}
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=2e-5)
    assert Registers(words).driver("eastron-sdm120").read()["import_kwh"] == values["import_kwh"]


def test_pzem(replay):
    memory = Registers(replay(*frames("eastron")[6:8]))
    expected = {"voltage_v": 225.7, "current_a": 0.108, "power_kw": 0.0244, "import_kwh": 0.038}
    assert memory.driver("pzem-016").read() == expected | {"frequency_hz": 50, "power_factor": 1}
    assert memory.reads == [range(10)]


def test_deye(replay):
    request, battery, counters_request, counters, wrong_family = frames("deye")
    words = replay(request, battery) | replay(counters_request, counters) | {111: 1}  # no frame has its mode
    values = Registers(words).driver("deye-3p").read()
    expected = {
        "temperature_c": 15.2,
        "voltage_v": 51.24,
        "soc_pct": 21,
        "power_kw": 0.721,
        "current_a": 14.09,
    }
    expected |= {"charged_kwh": 26.8, "discharged_kwh": 35.9, "import_kwh": 38.9, "export_kwh": 1.1}
    expected |= {"load_kwh": 68.4, "pv_kwh": 36.5, "grid_present": 1, "low_battery": 0}
    assert expected.items() <= values.items()
    with pytest.raises(DeviceError, match="invalid: registers 586 to 591 are all 0"):
        Registers(replay(request, wrong_family)).driver("deye-3p").read()


def test_deep_sea_start_and_cancel_are_the_documented_frames():
    *_, start, cancel = frames("dse")
    memory = Registers({768: 1, 772: 1, 4098: 0xC000})
    driver = memory.driver("dse-gencomm")
    driver.write("on", 1, [])
    driver.release("on", [])
    assert memory.writes == [
        (f[1], *struct.unpack(">H", f[2:4]), list(struct.unpack(">2H", f[7:11]))) for f in (start, cancel)
    ]


def test_kostal_discovery():
    recorded = frames("sunspec")[:8]
    replies = {request[2:]: reply[2:] for request, reply in zip(recorded[::2], recorded[1::2], strict=True)}
    between = {40122: (113, 60), 40184: (120, 26), 40212: (123, 24), 40238: (160, 68), 40308: (802, 62)}
    for address, header in between.items():
        replies[struct.pack(">HHBBHH", 0, 6, 71, 3, address, 2)] = struct.pack(
            ">HHBBBHH", 0, 7, 71, 3, 4, *header
        )
    with (
        scripted_tcp(lambda request: request[:2] + replies.pop(request[2:])) as port,
        closing(TcpLink(TcpLine("127.0.0.1", port))) as link,
    ):
        chain = Chain(Unit(link, 71, 2.0))
        chain.discover()
    assert not replies
    assert (chain.models[103], chain.models[802]) == ((40070, 50), (40308, 62))


def test_solaredge_inverter():
    memory = Registers({}).fill(40000, [0x5375, 0x6E53, 1, 65]).fill(40069, [103, 50]).fill(40121, [0xFFFF])
    memory.fill(40071, struct.unpack(">50H", frames("sunspec")[8][9:]))
    expected = {"current_a": 23.7, "voltage_v": 231.5, "power_kw": 5.52, "frequency_hz": 49.96}
    assert memory.driver("sunspec").read() == expected | {"energy_kwh": 33319.778, "fault": 0}
