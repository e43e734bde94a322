"""What a running gateway serves, sends and records."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, chdir, closing, contextmanager
from itertools import takewhile

from gateway.status import read_status
from gateway.sync.live import discovery, live_payload
from support.bench import Bench, deye, fault, victron
from support.hydrogen_plc import LOW, plc
from support.released.commands import DAY
from support.released.facts import RELEASE, columns, mgw, mgw_json, shape
from support.released.files import copy_examples
from support.sites import make_series, site_text
from support.web import PASSWORD, Client, Served, on_the_grid_with_nodes, weak_feeder

OPTIMAL = {"dispatch": {"strategy": "optimal", "horizon_h": 12}}
PAGES = ("", "history", "favicon.ico", "healthz", "metrics", "api/v1/history?period=week&date=2026-03-02")


def tied():
    tables = victron(LOW, tie={"name": "line", "device": "converter", "import_kw": 10, "export_kw": 10})
    converter = {"name": "converter", "profile": "udp-json", "host": "127.0.0.1", "udp_port": 9000}
    return tables | OPTIMAL | {"device": [*tables["device"], converter]}


# The tables of each site, and an override that it takes.
SITES = {
    "genset": (lambda: victron(LOW, {"tank_l": 200}) | OPTIMAL, ("diesel", "start")),
    "relays": (lambda: deye(LOW), ("workshop", "shed")),
    "hydrogen": (lambda: plc(LOW) | OPTIMAL, ("h2", "start")),
    "tie": (tied, ("diesel", "start")),
    "network": (lambda: weak_feeder() | {"dispatch": {"horizon_h": 6}}, None),
    "nodes": (on_the_grid_with_nodes, ("grid", "island")),
}


def metric_facts(text):
    """Each name with its type, and with each of its labels."""
    facts = {f"{name} is a {kind}" for name, kind in re.findall(r"(?m)^# TYPE (\S+) (\S+)", text)}
    for name, labels in re.findall(r"(?m)^(\w+)(\{.*\})? ", text):
        facts |= {name, *(f"{name} has {label}" for label in re.findall(r'(\w+)="', labels))}
        facts |= {f"{name} has {pair}" for pair in re.findall(r'\b(?:kind|name)="[^"]*"', labels)}
    return facts


def _answer(client, path, body=None):
    status, _, text = client.ask(path, body)
    document = json.loads(text)
    return shape(document) | {f"status {status}", f"error {document.get('error')}"}


def _actions(client, override):
    facts = {
        "no such route": _answer(client, "api/v1/absent"),
        "no token": _answer(client, "api/v1/ack", {"key": "clock"}),
        "login": _answer(client, "api/v1/login", {"password": PASSWORD}),
    }
    client.sign_in()
    body = {"asset": override[0], "action": override[1], "minutes": 60}
    return facts | {
        "override": _answer(client, "api/v1/override", body),
        "bad override": _answer(client, "api/v1/override", {}),
        "ack": _answer(client, "api/v1/ack", {"key": "absent"}),
        "logout": _answer(client, "api/v1/logout", {}),
    }


def _mqtt(status):
    announced = {topic: json.loads(body) for topic, body in discovery("Río 1", status, 60).items()}
    fixed = ("unique_id", "state_topic", "value_template", "unit_of_measurement")
    return {
        "mqtt live": shape(json.loads(live_payload(status))),
        "mqtt discovery": {
            f"{topic} {key} = {body[key]}"
            for topic, body in announced.items()
            for key in fixed
            if key in body
        },
    }


def site_facts(folder, name):
    """Of one of `SITES`, in its first 20 minutes."""
    tables, override = SITES[name][0](), SITES[name][1]
    with ExitStack() as stack:
        if name == "tie":
            broker = stack.enter_context(socket.create_server(("127.0.0.1", 0)))  # it never answers
            tables["sync"] = {"host": "127.0.0.1", "port": broker.getsockname()[1], "tls": False}
        bench = stack.enter_context(closing(Bench(folder, tables, make_series(72, 6), tick_s=60)))
        web = stack.enter_context(closing(Served(bench)))
        web.run(3)
        facts = {"outlook": shape(web.outlook()), "planned runs": shape(web.get("api/v1/status")["runs"])}
        facts |= _actions(web, override) if override else {}
        web.run(17)
        facts |= {route: _answer(web, f"api/v1/{route}") for route in ("status", "history", "events")}
        facts |= {
            "pages": {f"/{page} gives {web.ask(page)[0]}" for page in PAGES},
            "healthz": _answer(web, "healthz"),
            "history.csv": columns(web.get("api/v1/history.csv")),
            "metrics": metric_facts(web.get("metrics")),
        } | _mqtt(read_status(bench.status))
        if override and override[0] != "grid":
            facts["state under override"] = {bench.status["assets"][override[0]]["state"]}
    bench.path.write_text(site_text(**tables))
    if name == "genset":
        mgw("report", bench.path, "--out", folder / "report.html", "--compare-days", 0)
        facts["report"] = {(folder / "report.html").read_text()[:15].lower()}
    facts["export"] = columns(mgw("export", bench.path))
    return facts | {"export events": columns(mgw("export", bench.path, "--events"))}


# The tables of a site, and what goes wrong at it.
TROUBLES = {
    "unplugged meter": (deye, fault("unplugged", "meter", 1)),
    "unplugged inverter": (deye, fault("unplugged", "inverter", 1)),
    "no start": (lambda: victron({"soc_initial_pct": 17}), fault("no-start", "diesel")),
    "panel in manual": (lambda: victron({"soc_initial_pct": 20}), fault("hand-stop", "diesel", 8)),
    "unplugged hydrogen": (plc, fault("unplugged", "plc", 1)),
    "fuel cell shutdown": (lambda: plc({"soc_initial_pct": 20}), fault("shutdown", "h2", 5)),
}


def raised_alarms(folder, name):
    """The keys of the alarms that one of `TROUBLES` raises."""
    tables, trouble = TROUBLES[name]
    with closing(Bench(folder, tables(), faults=[trouble], tick_s=30)) as bench:
        bench.clock.reads_before_tick = False  # as in the field, a write can meet a fault before a read does
        bench.run(25)
        return set(bench.raised)


@contextmanager
def _process(*words):
    command = [sys.executable, "-m", "gateway.cli", *map(str, words)]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate()


def _status_as_a_card_asks(folder):
    """The updater of a released card sends these very bytes to a new release."""
    for path in folder.rglob("control.sock"):
        with socket.socket(socket.AF_UNIX) as link, ExitStack() as stack:
            stack.enter_context(chdir(path.parent))  # a socket's path may have only 107 bytes
            if link.connect_ex(path.name) == 0:
                link.sendall(b'{"format": 1, "do": "status"}\n')
                return json.loads(stack.enter_context(link.makefile("rb")).readline())
    return {}


def daemon_facts(folder):
    """`mgw run` with the flags of a released card's unit, beside `mgw emulate`."""
    site, notices = copy_examples(folder) / "village.toml", folder / "notices"
    notices.mkdir()
    (notices / "updating.txt").write_text("A release is on trial.")
    unit = ("--web-host=127.0.0.1", "--web-port=0", f"--notices={notices}")
    unit += (f"--web-password-file={RELEASE.parent / 'web-password-format-1'}",)
    with _process("emulate", site, *DAY) as emulator:
        places = "".join(takewhile(lambda line: "--rehearse" not in line, emulator.stdout))
        port = re.search(r"\(sunspec\): 127.0.0.1:(\d+)", places)[1]
        facts = {
            "read": shape(mgw_json("read", site, "--rehearse")),
            "doctor": shape(mgw_json("doctor", site, "--rehearse", "--watch-s", 0, statuses=(0, 1))),
            "scan": shape(mgw_json("scan", "--host", "127.0.0.1", "--tcp-port", port, "--units", 1)),
        }
        with _process("run", site, "--rehearse", *unit) as daemon:
            give_up_s = time.monotonic() + 120
            while not ((status := _status_as_a_card_asks(folder)).get("plans") and status["web"]["url"]):
                assert daemon.poll() is None and time.monotonic() < give_up_s, status
                time.sleep(0.2)
            facts["status"] = shape(mgw_json("status", site, "--rehearse"))
            facts["a card's health check"] = {
                f"GET / gives {Client(status['web']['url']).ask('')[0]}",
                f"mode {status['mode']}",
                *(f"alarm {alarm['key']}" for alarm in status["alarms"] if alarm["active"]),
                *(f"device {name} ok" for name, device in status["devices"].items() if device["ok"]),
            }
            mgw("reload", site, "--rehearse")
            mgw("ack", site, "updating", "--rehearse")
        mgw("release", site, "--rehearse")
    return facts
