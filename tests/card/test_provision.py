"""`mgw provision`, judged by booting the card that it wrote."""

import json

import pytest

from gateway.card.files import site_files
from gateway.cli import main
from gateway.site.loader import load_site
from gateway.web.passwords import matches
from support.card import METER, PlayedMachine, logger, needs, new_key

SYNC = {"host": "localhost", "password_file": "secrets/broker"}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.web.passwords._ROUNDS", 1000)
    (tmp_path / "desk/secrets").mkdir(parents=True)
    (tmp_path / "desk/secrets/broker").write_text("broker's secret")
    monkeypatch.chdir(tmp_path / "desk")
    return PlayedMachine(tmp_path / "root")


def provision(machine, text, *options):
    (machine.root.parent / "desk/hill.toml").write_text(text)
    return main(["provision", "hill.toml", str(machine.card), *map(str, options)])


@needs("ssh-keygen")
def test_the_card_boots_with_all_that_was_given(machine, tmp_path, capsys):
    desk, key = tmp_path / "desk", new_key(tmp_path / "key")
    (desk / "mine.toml").write_text('format = 1\nextends = "eastron-sdm120"')
    (desk / "net.toml").write_text('[machine]\nname = "hill"')
    (desk / "word").write_text("open sesame\n")
    (machine.card / "Site.toml.txt").write_text(logger("stale"))
    options = ("--settings", "net.toml", "--ssh-key", key, "--update-key", key, "--password-file", "word")
    assert provision(machine, logger(sync=SYNC, device=METER | {"profile": "mine"}), *options, "--json") == 0
    said = json.loads(capsys.readouterr().out)
    assert (said["address"], said["warnings"]) == ("http://hill.local", [])
    assert set(said["files"]) >= {"site.toml", "mine.toml", "secrets/broker"}
    assert not any(b"open sesame" in path.read_bytes() for path in machine.card.rglob("*") if path.is_file())
    assert machine.restart().alarms == {}
    assert load_site(machine.site / "site.toml").site.name == "Río Seco"
    assert (machine.site / "secrets/broker").read_text() == "broker's secret"
    assert matches("open sesame", (machine.own / "web-password").read_text().strip())
    assert "SSH: as root" in machine.status and "Updates: signed" in machine.status


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("[site", [], "hill.toml: Expected"),
        (logger(device=None), [], "hill.toml: has no [[device]]"),
        (logger(sync=SYNC | {"password_file": "absent"}), [], 'password_file = "absent" names no file'),
        (logger(sync=SYNC | {"password_file": "../desk/secrets/broker"}), [], "outside its folder"),
        (logger(sync=SYNC | {"password_file": "config.txt"}), [], "a name that the card uses"),
        (logger(), ["--ssh-key", "secrets/broker"], "public keys"),
        (logger(), ["--update-key", "absent"], "cannot be read"),
        (logger(), ["--settings", "hill.toml"], "unknown key"),
        (logger(), ["--password-file", "config.txt"], "8 to"),
    ],
)
def test_bad_input_writes_nothing(machine, tmp_path, capsys, text, options, cause):
    (tmp_path / "desk/config.txt").write_text("x")
    before = {path: path.read_bytes() for path in machine.card.iterdir()}
    assert provision(machine, text, *options) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in machine.card.iterdir()} == before


@pytest.mark.parametrize("place", ["secrets", "absent", "hill.toml"])
def test_only_a_card_is_written_to(machine, capsys, place):
    provision(machine, logger())
    assert main(["provision", "hill.toml", place]) == 2
    assert "not the boot partition" in capsys.readouterr().err


def test_keys_that_a_card_overrides_are_pointed_out(machine, capsys):
    assert provision(machine, logger(store={"path": "elsewhere"}, web={"port": 9000})) == 0
    assert capsys.readouterr().out.count("not used on a card") == 2


def test_files_named_by_keys_of_later_versions_are_carried(tmp_path):
    binary = b"PK\x03\x04\0\r\n"
    for name in ("buses.csv", "model.npz", "unnamed.csv"):
        (tmp_path / name).write_bytes(binary if "npz" in name else b"a,b\r\n")
    (tmp_path / "s.toml").write_text('[grid2]\nbuses = "Buses.csv"\n[[more]]\nall = [{ of = "./model.npz" }]')
    found = site_files(tmp_path / "s.toml")
    assert found | {"site.toml": b""} == {"site.toml": b"", "Buses.csv": b"a,b\n", "model.npz": binary}
