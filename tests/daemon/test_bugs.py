"""A bug in mgw is called one, and its traceback is logged once."""

import pickle
import threading

import pytest

from firmware_bridge.modbus.driver import ProfileDriver
from gateway.common.errors import InputError, PlanningError
from gateway.daemon import planner_process
from gateway.daemon.child import start_child
from gateway.daemon.requests import RequestServer, ask
from gateway.daemon.worker import ThreadWorker
from gateway.secondary.dispatch.problem import Problem, State
from gateway.site.web import Web
from gateway.web.server import WebServer
from support.bench import NOWHERE, victron
from support.sites import known, load, make_series, make_site
from support.streams import eventually

TRACEBACK = "Traceback (most recent call last)"


def broken(*_, **__):
    raise KeyError("soc_pct")


def texts(run):
    return {alarm["key"]: alarm["text"] for alarm in run.status["alarms"] if alarm["active"]}


@pytest.mark.parametrize(("method", "key"), [("read", "device:gx"), ("write", "command:panel:on")])
def test_in_a_driver(bench, monkeypatch, capsys, method, key):
    tables = victron({"soc_initial_pct": 20})
    if method == "read":
        del tables["genset"], tables["device"][1]
    run = bench(tables)
    with monkeypatch.context() as patch:
        patch.setattr(ProfileDriver, method, broken)
        run.run(3)
    assert "a bug in mgw (KeyError: 'soc_pct')" in texts(run)[key]
    assert "internal" in run.alarms
    logged = capsys.readouterr().err
    assert logged.count(TRACEBACK) == 1 and "in broken" in logged
    assert run.run(10, lambda: not {key, "internal"} & run.alarms)


def test_in_the_decoding_of_an_mqtt_message(bench, monkeypatch, capsys):
    monkeypatch.setattr("firmware_bridge.codecs.json_reading.decode", broken)
    meter = {"name": "meter", "profile": "mqtt-json", "host": NOWHERE, "topic": "meter"}
    run = bench({"load": load(device="meter"), "device": [meter]}, mode="observe")
    run.run(2)
    assert "a bug in mgw" in texts(run)["device:meter"]
    assert capsys.readouterr().err.count(TRACEBACK) == 1


def test_a_device_s_own_fault_is_no_bug(bench, capsys):
    run = bench(victron(), faults=[{"kind": "garbled", "target": "gx"}])
    run.run(2)
    assert "bug" not in texts(run)["device:gx"] and "internal" not in run.alarms
    assert not capsys.readouterr().err


def test_in_the_web_server(monkeypatch, capsys):
    tries, logged = [], []
    monkeypatch.setattr("gateway.web.server._RETRY_S", 0.01)
    monkeypatch.setattr("gateway.web.server.create_server", lambda *_, **__: broken(tries.append(1)))
    server = WebServer(None, lambda: Web(port=0), logged.append, any_port=False)
    server.start()
    eventually(lambda: len(tries) > 2)
    server.close()
    (text,) = logged
    assert "a bug in mgw" in text and "port" not in text.replace("Report", "")
    assert capsys.readouterr().err.count(TRACEBACK) == 1


def test_in_a_worker_that_fails_now_and_then(capsys):
    runs = []
    worker = ThreadWorker(lambda: runs.append(1) or len(runs) % 2 == 0 or broken())
    for count in range(1, 6):
        worker.trigger()
        eventually(lambda count=count: len(runs) == count and bool(worker.failure) == count % 2)
    assert "a bug in mgw" in worker.failure
    worker.finish(lambda: None)
    assert capsys.readouterr().err.count(TRACEBACK) == 1


def test_in_the_answer_to_a_request(tmp_path, capsys):
    server = RequestServer(tmp_path, broken)
    try:
        for _ in range(2):
            with pytest.raises(InputError, match="a bug in mgw"):
                ask(tmp_path, {"do": "status"})
    finally:
        server.close()
    assert capsys.readouterr().err.count(TRACEBACK) == 1


def test_in_a_training_job(capfd):
    with start_child("gateway.daemon.tree_job") as child:
        child.stdin.write(pickle.dumps(("no site", 0)))
        assert b"a bug in mgw (AttributeError" in child.stdout.read()
    assert capfd.readouterr().err.count(TRACEBACK) == 1


def test_a_late_planner_is_ended_before_another_thread_can_have_it(monkeypatch):
    """After a reload, the old planning and the new one share the planner's process."""
    planner, taken, rivals = planner_process.PlannerProcess(), [], []
    real_stop = planner.stop

    def late(*_):
        raise TimeoutError

    def stop_when_a_rival_has_had_its_chance():
        monkeypatch.undo()
        rivals.append(threading.Thread(target=lambda: taken.append(planner.start())))
        rivals[0].start()
        rivals[0].join(0.3)
        real_stop()

    try:
        first = planner.start()
        monkeypatch.setattr(planner_process, "_receive", late)
        monkeypatch.setattr(planner, "stop", stop_when_a_rival_has_had_its_chance)
        site = make_site(load=load())
        with pytest.raises(PlanningError, match="longer than"):
            planner.solve(Problem(site, State.initial(site), known(site, make_series(24))))
        rivals[0].join()
        assert taken and taken != [first]
    finally:
        real_stop()
