"""Bundles made by images/bundle.sh, tried on a played machine."""

import random
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest

from gateway.card.releases import Releases
from gateway.card.update import MOST_TRIES, end_trial, update
from gateway.site.loader import load_site
from gateway.store.records import Sample
from gateway.store.store import Store
from support.card import IMAGES, PlayedMachine, after_each_power_cut, logger, needs, new_key, new_release
from support.sites import ROOT, START

pytestmark = needs("ssh-keygen", "mksquashfs", "unsquashfs")
PINNED = ROOT / "tests/data/card-format-1"


@pytest.fixture
def machine(tmp_path):
    machine = PlayedMachine(tmp_path / "root")
    (machine.card / "site.toml").write_text(logger())
    shutil.copy(new_key(tmp_path / "key"), machine.card / "update-key.pub")
    record(machine, 1)
    return machine.restart()


@pytest.fixture
def stick(tmp_path):
    def make(version, flaw="", key="key", **keys):
        release = new_release(tmp_path / f"release-{version}", version, 1000 * int(version), flaw, **keys)
        bundle = tmp_path / f"stick-{version}" / "new.mgw"
        subprocess.run([IMAGES / "bundle.sh", tmp_path / key, bundle, release], check=True)
        return bundle.parent

    return make


def record(machine, value):
    with closing(Store(machine.store, 10)) as store:
        store.append([Sample(START + 60 * value, 60, {"meter.power_kw": value})])


def recorded(machine):
    with closing(Store(machine.store, 10)) as store:
        return [sample.values["meter.power_kw"] for sample in store.samples()]


def restarts(machine):
    return sum("systemctl restart mgw" in command for command in machine.commands)


def test_a_good_update_stays_and_a_stick_left_in_does_nothing(machine, stick):
    for version in "234":
        update(machine, folder := stick(version))
        assert (machine.version, machine.alarms) == (version, {})
    update(machine.restart(), folder)
    assert (machine.version, machine.alarms, restarts(machine), recorded(machine)) == ("4", {}, 3, [1])
    assert "Last update: Version 4 of 1970-01-01 01:06 UTC was installed." in machine.status
    assert len(list(machine.data.glob("releases/*.squashfs"))) == 2


@pytest.mark.parametrize(
    ("flaw", "reason"),
    [
        ("does not import", "cannot run the site file"),
        ("does not start", "did not start"),
        ("crashes later", "it stopped"),
        ("hangs", "control was running"),
        ("flickers", "control was running"),
        ("has no dashboard", "no dashboard"),
        ("reads nothing", 'device "meter"'),
        ("does not plan", "no plan"),
        ("has a bug", '"internal"'),
    ],
)
def test_a_broken_update_rolls_back(machine, stick, flaw, reason):
    update(machine, stick("2"))
    update(machine, stick("3", flaw))
    assert (machine.version, list(machine.alarms)) == ("2", ["update"])
    assert reason in machine.alarms["update"] and machine.alarms["update"] in machine.status
    assert [command for command in machine.commands if "systemctl" in command][-1].startswith(
        "systemctl start"
    )
    assert load_site(machine.site / "site.toml").site.name == "Río Seco"
    assert (machine.restart().version, recorded(machine)) == ("2", [1])


def test_a_broken_stick_left_in_is_given_up(machine, stick):
    folder = stick("2", "does not start")
    for _ in range(MOST_TRIES + 2):
        update(machine.restart(), folder)
    assert restarts(machine) == MOST_TRIES
    assert "Remove the stick" in machine.alarms["update"]


def test_an_update_and_its_roll_back_only_restart_the_gateway_so_a_genset_runs_on(machine, stick):
    machine.genset, reopened, ask_release = "running", [], machine.ask_release

    def watched(*words, **keys):
        if words == ("reopen-store",):
            reopened.append(machine.run("systemctl", "show", "--property=SubState"))
        return ask_release(*words, **keys)

    machine.ask_release = watched
    update(machine, stick("2", "hangs"))
    assert (machine.version, reopened, machine.hold_start.exists()) == ("1", ["start-pre"], False)
    assert "rolled back" in machine.alarms["update"]
    assert not any("stop mgw.service" in command for command in machine.commands)


@pytest.mark.parametrize(("mode", "genset"), [("control", "running"), ("observe", "fuel-cell")])
def test_an_update_does_not_stop_a_fuel_cell(machine, stick, mode, genset):
    machine.genset = "fuel-cell"
    update(machine, folder := stick("2"))
    assert (machine.version, restarts(machine), Releases(machine).ledger.tries) == ("1", 0, {})
    assert '"diesel", which is running' in machine.alarms["update"]
    machine.mode, machine.genset = mode, genset
    update(machine, folder)
    assert (machine.version, machine.alarms) == ("2", {})


def test_an_update_that_runs_only_an_earlier_site_file_rolls_back(machine, stick):
    (machine.card / "site.toml").write_text(logger("control"))
    update(machine.restart(), stick("2", "refuses control"))
    assert (machine.version, load_site(machine.site / "site.toml").site.name) == ("1", "control")


def test_a_gateway_that_is_down_can_be_updated(machine, stick):
    (machine.factory / "flaw").write_text("hangs")
    update(machine, stick("2"))
    assert machine.version == "2"


def test_a_site_with_its_dashboard_off_can_be_updated(machine, stick):
    (machine.factory / "flaw").write_text("has no dashboard")
    update(machine, stick("2", "has no dashboard"))
    assert machine.version == "2"


def newer_format(machine):
    with closing(sqlite3.connect(machine.store / "history.sqlite")) as history:
        history.execute("PRAGMA user_version = 99")


@pytest.mark.parametrize(
    ("act", "left"),
    [
        (lambda machine: record(machine, 2), [1, 2]),
        (newer_format, [1]),
        (lambda machine: shutil.rmtree(machine.store), [1]),
        (lambda machine: (machine.store / "history.sqlite").write_bytes(b"ruin" * 2000), [1]),
    ],
)
def test_the_history_outlives_what_a_broken_update_does_to_it(machine, stick, act, left):
    machine.on_start = lambda: machine.version == "2" and act(machine)
    update(machine, stick("2", "hangs"))
    assert (machine.version, recorded(machine)) == ("1", left)


@pytest.mark.parametrize(("flaw", "versions"), [("", {"1", "2"}), ("hangs", {"1"})])
def test_a_power_cut_at_any_step_leaves_a_proven_release(machine, stick, flaw, versions):
    folder = stick("2", flaw)
    machine.on_start = lambda: flaw and machine.version == "2" and newer_format(machine)
    cuts = after_each_power_cut(machine, lambda: update(machine, folder))
    assert {cut.version for cut in cuts} == versions
    assert all(recorded(cut) == [1] and cut.site.exists() for cut in cuts)
    assert any("restarted during its trial" in cut.status for cut in cuts)


def test_a_trial_ends_when_the_updater_dies(machine, stick):
    def die():
        machine.on_start = lambda: None
        raise MemoryError

    machine.on_start = die
    with pytest.raises(MemoryError):
        update(machine, stick("2"))
    end_trial(machine)
    assert (machine.version, list(machine.alarms)) == ("1", ["update"])


def test_a_release_that_rots_gives_way_to_the_one_before(machine, stick):
    for version in "23":
        update(machine, stick(version))
    releases = Releases(machine)
    for manifest, left in zip(releases.ledger.proven, "21", strict=True):
        releases.file(manifest).write_bytes(b"rot")
        assert machine.restart().version == left
        assert "damaged" in machine.alarms["update"]


def test_what_is_refused_never_disturbs_the_gateway(machine, stick, tmp_path):
    new_key(tmp_path / "stranger")
    for folder, cause in (
        (stick("2", key="stranger"), "not signed"),
        (stick("0"), "no newer"),
        (stick("3", platform="other"), "it is for other"),
    ):
        update(machine, folder)
        assert cause in machine.alarms["update"]
    (machine.card / "update-key.pub").unlink()
    update(machine, stick("4"))
    assert "no update-key.pub" in machine.status
    assert (machine.version, restarts(machine)) == ("1", 0)


def test_no_change_to_a_bundle_gets_through(machine, stick):
    bundle, chance = stick("2") / "new.mgw", random.Random(5)
    whole = bundle.read_bytes()
    manifest, payload = whole.index(b'{"format"'), whole.index(b"hsqs")
    places = [
        *chance.sample(range(manifest, manifest + 150), 8),
        *chance.sample(range(payload, payload + 4096), 8),
    ]
    spoilt = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in (0, 130, *places)]
    for data in (*spoilt, *(whole[:end] for end in (0, 600, payload, payload + 100)), chance.randbytes(9000)):
        bundle.write_bytes(data)
        machine.notice("update", None)
        update(machine, bundle.parent)
        assert "refused: new.mgw" in machine.alarms["update"]
    assert (restarts(machine), [path.name for path in machine.data.glob("releases/*")]) == (
        0,
        ["ledger.json"],
    )


def test_the_newest_signed_bundle_on_a_stick_is_taken(machine, stick):
    folder = stick("2")
    shutil.copy(stick("3") / "new.mgw", folder / "A.MGW")
    for litter in ("._A.MGW", "other.mgw", "photo.jpg"):
        (folder / litter).write_text("litter")
    update(machine, folder)
    assert (machine.version, machine.alarms) == ("3", {})


def test_a_bundle_and_a_ledger_of_format_1(machine):
    shutil.copy(PINNED / "update-key.pub", machine.card)
    update(machine, PINNED)
    shutil.copy(PINNED / "ledger.json", machine.data / "releases")
    assert machine.restart().version == "2"
