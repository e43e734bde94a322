"""MQTT meters, against the emulator's endpoint and against Mosquitto."""

import getpass
import json
import shutil
import socket
import subprocess
import threading
import time
from contextlib import closing

import pytest
from paho.mqtt import publish

from firmware_bridge.device import JsonField
from firmware_bridge.streams.freshness import Freshness
from firmware_bridge.streams.registry import open_bus
from support.streams import config, eventually, failure, twin
from support.streams import wire_fixture as wire_fixture

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
FIELDS = {"power_kw": JsonField("ENERGY.Power.1", 0.001), "voltage_v": JsonField("ENERGY.Voltage")}
NOW = 1_800_000_000


@pytest.mark.parametrize(
    ("stamps", "period_s", "accepted"),
    [
        ([0, 10, 20], 10, "yyy"),
        ([0, 10, 10, 0, 40], 10, "yynny"),  # replays
        ([0, 20, 10, 30], 10, "yyny"),  # out of order
        ([-900, 10], 10, "ny"),  # expired
        ([-900] * 4, 10, "nnnn"),
        ([0, 1, 120], 60, "yny"),  # held up on the way
        ([-7200, -7190, -7180], 10, "nyy"),  # a clock that is wrong
        ([0, -NOW, 10 - NOW, 20 - NOW, 40, 50], 10, "ynyyny"),  # it resets, and is set again
        ([0, 1e6, 20], 10, "yny"),  # one stamp far ahead
        ([0, -50, -49, -48, -47, -46], 0.01, "ynnnnn"),  # a backlog in one burst
    ],
)
def test_timestamps(stamps, period_s, accepted):
    freshness = Freshness(30)
    verdicts = [
        freshness.accepts(NOW + stamp, {"power_kw": 1}, arrived_s=n * period_s, wall_s=NOW + n * period_s)
        for n, stamp in enumerate(stamps)
    ]
    assert "".join("y" if verdict else "n" for verdict in verdicts) == accepted


def test_a_stopped_clock_does_not_lock_out_changing_values():
    freshness = Freshness(30)
    verdicts = [
        freshness.accepts(0, {"power_kw": kw}, arrived_s=10 * n, wall_s=NOW)
        for n, kw in enumerate([1, 2, 3, 2])
    ]
    assert verdicts == [False, True, True, False]


@pytest.mark.parametrize("fields", [{}, FIELDS, FIELDS | {"time": JsonField("ms", 0.001)}])
def test_retained_and_replayed_messages_keep_no_meter_alive(wire, fields):
    meter = twin("mqtt-json", fields=fields, timeout_s=0.2, tls=True, username="site")
    server, driver = wire(meter)
    assert eventually(lambda: server.refresh() or driver.read())["power_kw"] == pytest.approx(2.56)
    meter.fault = "retained"
    assert eventually(lambda: server.refresh() or "ignored" in (failure(driver) or ""))


def test_many_meters_take_one_thread(wire):
    meters = [twin("mqtt-json", name=f"m{n}", topic=f"site/{n}", values={"power_kw": n}) for n in range(40)]
    _, *drivers = wire(*meters)
    before = set(threading.enumerate())
    assert [driver.read()["power_kw"] for driver in drivers] == list(range(40))
    [thread] = set(threading.enumerate()) - before
    for driver in drivers:
        driver.close()
    eventually(lambda: not thread.is_alive())


class Mosquitto:
    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.folder, self.process = folder, None

    def start(self, access="allow_anonymous true"):
        settings = self.folder / "mosquitto.conf"
        settings.write_text(f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{access}\n")
        self.process = subprocess.Popen([MOSQUITTO, "-c", settings], stderr=subprocess.DEVNULL)
        eventually(self.listens)

    def listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def publish(self, document, **options):
        publish.single("meter", json.dumps(document), hostname="127.0.0.1", port=self.port, **options)

    def driver(self, **keys):
        return closing(
            open_bus([config("mqtt-json", folder=self.folder, tcp_port=self.port, **keys)])["device"]
        )

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()


@pytest.fixture
def mosquitto(tmp_path):
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")
    with closing(Mosquitto(tmp_path)) as broker:
        yield broker


def test_mosquitto_down_at_boot_and_restarted(mosquitto):
    with mosquitto.driver(fields=FIELDS, timeout_s=0.3) as driver:
        assert "cannot reach" in failure(driver)
        for watts in (1500, 2500):
            mosquitto.start()
            message = {"ENERGY": {"Power": [0, str(watts)], "Voltage": None}}
            values = eventually(lambda message=message: mosquitto.publish(message) or driver.read())
            assert values == {"power_kw": watts / 1000}
            mosquitto.close()
            eventually(lambda: failure(driver))


def test_mosquitto_s_retained_and_expired_messages_are_ignored(mosquitto):
    mosquitto.start()
    mosquitto.publish({"power_kw": 9}, retain=True, qos=1)
    with mosquitto.driver(timeout_s=0.5) as driver:
        eventually(lambda: "retained" in failure(driver))
        mosquitto.publish({"power_kw": 8, "time": "2020-01-01T00:00:00Z"})
        eventually(lambda: "time is old" in failure(driver))
        values = eventually(lambda: mosquitto.publish({"power_kw": 7, "time": time.time()}) or driver.read())
        assert values == {"power_kw": 7}


@pytest.mark.skipif(not shutil.which("mosquitto_passwd"), reason="mosquitto_passwd is not installed")
def test_mosquitto_login(mosquitto, tmp_path):
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "site", "right"], check=True)
    mosquitto.start(f"password_file {tmp_path / 'users'}")
    with mosquitto.driver(username="site", password_file="secret") as driver:
        assert "cannot read" in failure(driver)
        (tmp_path / "secret").write_text("mistyped\n")
        eventually(lambda: "refused us" in failure(driver))
        assert "mistyped" not in failure(driver)
        (tmp_path / "secret").write_text("right\n")
        eventually(lambda: driver._broker.problem is None)
        login = {"username": "site", "password": "right"}
        eventually(lambda: mosquitto.publish({"power_kw": 1}, auth=login) or driver._is_fresh())
        assert driver.read() == {"power_kw": 1}


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_mosquitto_over_tls_needs_a_trusted_certificate(mosquitto, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    options = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *options], check=True, capture_output=True)
    mosquitto.start(f"allow_anonymous true\ncertfile {certificate}\nkeyfile {key}")
    with mosquitto.driver(tls=True, timeout_s=0.5) as driver:
        eventually(lambda: "certificate" in failure(driver))
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        trust = {"ca_certs": str(certificate)}
        assert eventually(lambda: mosquitto.publish({"power_kw": 1}, tls=trust) or driver.read()) == {
            "power_kw": 1
        }
