import json

import numpy as np
import pytest

from gateway.cli import main
from gateway.status import AssetStatus, as_document, read_status
from support.bench import victron

TIME = "2026-03-01T12:00:00+00:00"


def earlier_release():
    """It has no `severity`, `who`, `web` or `grid`."""
    alarm = {"text": "Words.", "raised": TIME, "active": True, "acknowledged": False}
    return {
        "site": "village",
        "mode": "control",
        "time": TIME,
        "following": "plan",
        "devices": {"gx": {"ok": True, "values": {"power_kw": 1.5}, "error": None}},
        "assets": {"bank": {"kind": "battery", "kw": 1.5, "command_kw": 1.0, "soc_pct": None}},
        "alarms": [alarm | {"key": key} for key in ("fuel:diesel", "disk-full", "door-open")],
    }


def later_release():
    """It has new keys, kinds and words, and another form for some keys."""
    document = earlier_release() | {"format": 1, "tide": {}, "following": "market", "forecast": [1, 2]}
    document["devices"]["gx"]["values"]["firmware"] = "v3"
    document["assets"]["wheel"] = {
        "kind": "flywheel",
        "kw": 2.0,
        "state": "spinning",
        "soc_pct": [1],
        "rpm": 9,
    }
    document["alarms"][2] |= {"severity": "minor", "who": "owner", "photo": None}
    return document


def test_an_earlier_releases_alarms_get_their_severity_from_the_table():
    assert [(alarm.severity, alarm.who) for alarm in read_status(earlier_release()).alarms] == [
        ("serious", "operator"),
        ("minor", "technician"),
        ("serious", "technician"),
    ]


def test_a_later_releases_status_is_read_as_far_as_it_is_understood():
    status = read_status(later_release())
    assert status.assets["wheel"] == AssetStatus("flywheel", 2.0, state="spinning")
    assert status.devices["gx"].ok and status.forecast is None
    assert (status.alarms[2].severity, status.alarms[2].who) == ("minor", "owner")


@pytest.mark.parametrize("document", [None, [], {}, earlier_release() | {"devices": {"gx": {"ok": "yes"}}}])
def test_what_is_no_status_is_refused(document):
    with pytest.raises(ValueError):
        read_status(document)


@pytest.mark.parametrize("document", [earlier_release(), later_release()])
def test_mgw_status_prints_another_releases_status(document, monkeypatch, capsys):
    monkeypatch.setattr("gateway.cli.commands.status.ask_gateway", lambda *_: document)
    assert main(["status", "site.toml"]) == 0
    printed = capsys.readouterr().out
    assert "SoC unknown" in printed and "ALARM [door-open]" in printed
    assert main(["status", "site.toml", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"format": 1} | document


def test_each_kind_of_asset_has_only_its_own_keys(bench):
    run = bench(victron(), tick_s=60)
    run.run(3)
    common = {"kind", "kw", "command_kw"}
    assert {asset["kind"]: asset.keys() - common for asset in run.status["assets"].values()} == {
        "pv": set(),
        "battery": {"soc_pct"},
        "genset": {"state", "fuel_l"},
        "load": {"state"},
    }
    assert as_document(read_status(run.status)) == run.status and "ticks" not in run.status


def test_a_number_from_numpy_is_written_as_a_plain_one():
    assert json.dumps(as_document(AssetStatus("pv", np.float32(1.5)))["kw"]) == "1.5"
