"""What the release's gateway and coordinator served, sent and raised."""

import re
import shutil

import pytest

from benchmarks.services import free_port, wait_for
from gateway.site.fleet import load_fleet
from gateway.sync import topics
from gateway.tertiary.service.web_server import serving_fleet
from gateway.web.passwords import password_path
from support.released.facts import lost, recorded, shape
from support.released.files import copy_examples
from support.released.live import daemon_facts, raised_alarms, site_facts
from support.sites import DATA, ROOT, START
from support.web import QUICK_HASH, Client


@pytest.mark.parametrize("name", recorded("gateways"))
def test_routes_metrics_exports_and_mqtt_keys_stay(name, tmp_path):
    assert lost(recorded("gateways")[name], site_facts(tmp_path, name)) == []


def test_the_daemon_answers_its_commands_and_a_released_card(tmp_path):
    assert lost(recorded("daemon")["daemon"], daemon_facts(tmp_path)) == []


def test_the_coordinators_routes_stay(tmp_path):
    folder = copy_examples(tmp_path) / "more"
    shutil.copy(DATA / "coordinator-format-1/fleet.sqlite", folder)
    with (folder / "fleet.toml").open("a") as file:
        file.write(f"[web]\nport = {free_port()}\n")
    fleet = load_fleet(folder / "fleet.toml")
    password_path(fleet).write_text(QUICK_HASH)
    with serving_fleet(fleet, lambda: True, print, lambda: START, any_port=False) as server:
        wait_for(lambda: server.status.url)
        client = Client(server.status.url)
        client.sign_in()
        assert [client.ask(path)[0] for path in ("", "healthz")] == [200, 200]
        released = {"fleet": [*recorded("commands")["fleet"]["fleet"], "$.time: text"]}
        assert lost(released, {"fleet": shape(client.get("api/v1/fleet"))}) == []


def test_mqtt_topics_stay():
    level = "mgw/v1/R__C3__ADo__201"
    assert topics.up_topic("Río 1", topics.HISTORY) == f"{level}/up/history"
    assert topics.down_topic("Río 1", topics.ACK) == f"{level}/down/ack"
    assert topics.live_topic("Río 1") == f"{level}/live"
    assert topics.parse_up_topic(f"{level}/up/status") == ("Río 1", topics.STATUS)
    assert set(topics.LATEST_KINDS) >= {"status", "report", "answer"}
    assert topics.COORDINATOR_USERNAME == "mgw.coordinator"


@pytest.mark.parametrize("trouble", [name for name in recorded("alarms") if name != "kinds"])
def test_a_fault_raises_the_same_alarms(trouble, tmp_path):
    assert set(recorded("alarms")[trouble]) - raised_alarms(tmp_path, trouble) == set()


def test_every_kind_of_alarm_is_still_in_the_manual():
    manual = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").rglob("*.md"))
    assert set(recorded("alarms")["kinds"]) - set(re.findall(r"`([a-z-]+)[`:]", manual)) == set()
