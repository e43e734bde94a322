"""The store through kills, damage, and a full or absent disk."""

import errno
import multiprocessing
import os
import random
import resource
import shutil
import signal
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from benchmarks.store_kills import kill_repeatedly, written_mb_a_day
from gateway.store import backlog, schema
from gateway.store.database import Database
from gateway.store.folder import bytes_under
from gateway.store.history import open_history
from support.store import contents, covered, event, fill, minutes, opened, sample, with_a_wrong_value


@pytest.fixture
def recorded(tmp_path):
    with opened(tmp_path) as store:
        fill(store, 0, 300)
        store.append([event(300)])
    return tmp_path / "history.sqlite"


def in_child(work):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join()
    assert child.exitcode == 0


def test_kills_lose_nothing_committed(tmp_path):
    outcome = kill_repeatedly(tmp_path, kills=7, seed=2)
    assert outcome.faults == []
    assert outcome.rolled_up


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="the kernel does not count bytes written")
def test_a_day_of_a_large_site_writes_little(tmp_path, monkeypatch):
    monkeypatch.setattr("benchmarks.store_kills.MINUTES_A_DAY", 1440 // 6)
    with opened(tmp_path, 1000) as store:
        assert 3 < 6 * written_mb_a_day(store, 0)[0] < 30


@pytest.mark.parametrize("garbled", [False, True])
@pytest.mark.parametrize("kept", [0, 0.3, 0.99])
def test_a_torn_log_costs_only_its_tail_and_no_number_is_given_twice(tmp_path, kept, garbled):
    with opened(tmp_path / "live") as store:
        for minute in range(20):
            store.append([sample(minute), event(minute)])
        folder = shutil.copytree(tmp_path / "live", tmp_path / "cut")
    log = (folder / "history.sqlite-wal").read_bytes()
    cut = int(len(log) * kept)
    (folder / "history.sqlite-wal").write_bytes(log[:cut] + b"\xa5" * (len(log) - cut) * garbled)
    with opened(folder) as after:
        left = minutes(after.samples())
        assert left == minutes(after.events(99)) == list(range(len(left)))
        assert 20 * kept - 2 <= len(left) < 20
        after.append([event(99)])
        assert after.events(1)[0].seq > 40
        assert (after.identity, after.conditions()) == (store.identity, {})


def test_drafts_left_by_a_power_cut_are_harmless(tmp_path):
    (tmp_path / "documents").mkdir()
    for draft in ("history.sqlite.tmp", "documents/state.tmp"):
        (tmp_path / draft).write_text("half")
    with opened(tmp_path) as store:
        assert (store.get("state"), store.conditions(), list(tmp_path.rglob("*.tmp"))) == (None, {}, [])


def overwrite_middle(data):
    middle = len(data) // 2048 * 1024
    return data[:middle] + b"\xa5" * 4096 + data[middle + 4096 :]


@pytest.mark.parametrize(
    ("spoil", "least_salvaged"),
    [
        (lambda data: b"", 0),
        (lambda data: random.Random(1).randbytes(len(data)), 0),
        (lambda data: data[:-5000], 250),
        (overwrite_middle, 270),
        (with_a_wrong_value, 299),
        (lambda data: data.replace(b'"last_seq"', b"'last_seq'"), 0),
    ],
    ids=["empty", "garbage", "truncated", "bad pages", "flipped values", "bad state"],
)
def test_a_damaged_history_is_set_aside_and_salvaged(tmp_path, recorded, spoil, least_salvaged):
    identity = open_history(tmp_path).identity
    recorded.write_bytes(damaged := spoil(recorded.read_bytes()))
    with opened(tmp_path) as store:
        assert len(list(store.samples())) >= least_salvaged
        store.append([sample(400, 100)])
        samples = list(store.samples())
        assert len(samples) > least_salvaged
        assert all(s.values == sample(*minutes([s]), 100).values for s in samples)
        assert minutes(samples) == sorted(set(minutes(samples)))
        assert store.identity != identity
        assert list(store.conditions()) == ["store-damaged"]
        assert (tmp_path / "damaged-1" / "history.sqlite").read_bytes() == damaged
        shutil.rmtree(tmp_path / "damaged-1")
        store.append([])
        assert store.conditions() == {}


@pytest.mark.parametrize("change", ["DROP TABLE events", "DELETE FROM layouts", "PRAGMA application_id = 7"])
def test_a_history_of_the_wrong_shape_is_set_aside(tmp_path, recorded, change):
    with closing(sqlite3.connect(recorded)) as connection:
        connection.executescript(change)
    with opened(tmp_path) as store:
        store.append([sample(400), event(400)])
        assert list(store.conditions()) == ["store-damaged"]
    assert minutes(open_history(tmp_path).samples())[-1] == 400


def test_random_damage_never_stops_the_recording(tmp_path, recorded):
    whole = recorded.read_bytes()
    for seed in range(10):
        source, data = random.Random(seed), bytearray(whole)
        for _ in range(source.choice([1, 3, 30])):
            start = source.randrange(100, source.choice([1024, 12_000, len(data) - 8]))
            data[start : start + 4] = source.randbytes(4)
        (folder := tmp_path / "case").mkdir()
        (folder / recorded.name).write_bytes(data)
        with opened(folder, source.choice([0.25, 50])) as store:
            for minute in (400, 401):
                store.append([sample(minute), event(minute)])
                store.events(5)
                samples = list(store.samples(since_s=source.choice([None, 0])))
            assert minutes(samples)[-1] == 401, seed
            assert set(store.conditions()) <= {"store-damaged"}, seed
        shutil.rmtree(folder)


def test_files_set_aside_are_kept_and_count_against_the_cap(tmp_path):
    for garbage in (b"a" * 100_000, b"b" * 100_000):
        (tmp_path / "history.sqlite").write_bytes(garbage)
        with opened(tmp_path, 0.6) as store:
            fill(store, 0, 1500)
            assert bytes_under(tmp_path) <= 600_000
    assert [contents(tmp_path)[f"damaged-{n}/history.sqlite"][:1] for n in (1, 2)] == [b"a", b"b"]
    with opened(tmp_path, 0.3) as store:
        assert "over its cap" in store.conditions()["store-damaged"]


@pytest.mark.parametrize("running", [False, True])
@pytest.mark.parametrize(
    "text", [b"", b'{"_def', b"\xff\0", b"[1]", b"{}", b'{"_default": {"1": {"format": 1, "document": 3}}}']
)
def test_a_damaged_document_is_set_aside(tmp_path, text, running):
    (tmp_path / "documents").mkdir()
    if not running:
        (tmp_path / "documents" / "state.json").write_bytes(text)
    with opened(tmp_path) as store:
        assert store.get("state") is None
        if running:
            (tmp_path / "documents" / "state.json").write_bytes(text)
        assert store.put("state", {"a": 1})
        assert list(store.conditions()) == ["store-damaged"]
    assert (tmp_path / "damaged-1" / "state.json").read_bytes() == text


def test_with_no_folder_it_works_from_bounded_memory_and_then_catches_up(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MOST_BYTES", 200_000)
    (tmp_path / "mount").touch()
    with opened(tmp_path / "mount" / "store") as store:
        fill(store, 0, 400)
        store.append([event(400)])
        assert not store.put("state", {"a": 1})
        held = minutes(store.samples())
        assert 100 < len(held) < 200
        assert held[-1] == 399
        assert (store.get("state"), store.events(9)) == ({"a": 1}, [event(400)])
        assert store.last_time_s() == event(400).time_s
        assert "being lost" in store.conditions()["store-unwritable"]
        (tmp_path / "mount").unlink()
        store.append([])
        assert store.conditions() == {}
        assert minutes(open_history(tmp_path / "mount" / "store").samples()) == held
        assert (tmp_path / "mount" / "store" / "documents" / "state.json").exists()


def test_a_folder_removed_while_running_is_made_again(tmp_path):
    with opened(tmp_path / "store") as store:
        store.put("state", {"a": 1})
        shutil.rmtree(tmp_path / "store")
        store.append([sample(1)])
    with opened(tmp_path / "store") as store:
        assert (minutes(store.samples()), store.get("state")) == ([1], {"a": 1})


def test_a_disk_that_refuses_writes_loses_nothing(tmp_path, recorded):
    def work():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        with opened(tmp_path) as store:
            store.put("state", {"a": 1})
            resource.setrlimit(resource.RLIMIT_FSIZE, (10, limits[1]))
            fill(store, 300, 400)
            saved, conditions = store.put("state", {"a": 2}), set(store.conditions())
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            assert (saved, conditions) == (False, {"disk-full", "store-unwritable"})
            store.append([])
            assert store.conditions() == {}

    in_child(work)
    with opened(tmp_path) as store:
        assert (minutes(store.samples()), store.get("state")) == (list(range(400)), {"a": 2})


@pytest.mark.parametrize("foreseen", [False, True])
def test_on_a_full_disk_the_oldest_make_way(tmp_path, recorded, monkeypatch, foreseen):
    connect, pages = schema.connect, recorded.stat().st_size // schema.PAGE_BYTES

    def limited(path, options):
        connection = connect(path, options)
        if options == "mode=rw":
            connection.execute(f"PRAGMA max_page_count = {pages}")
        return connection

    monkeypatch.setattr(schema, "connect", limited)
    with opened(tmp_path) as store, monkeypatch.context() as patch:
        if foreseen:
            (tmp_path / "reserve").unlink()
            patch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0))
        fill(store, 300, 320)
        assert list(store.conditions()) == ["disk-full"]
        assert not (tmp_path / "reserve").exists()
        fill(store, 320, 900)
        samples = list(open_history(tmp_path).samples())
        assert covered(samples) == list(range(900))
        assert len(samples) > 120  # no more is rolled up than must be
        patch.undo()
        store.append([])
        assert store.conditions() == {}


def test_stopping_on_a_full_disk_keeps_room_for_the_next_start(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=300_000))
    with opened(tmp_path) as store:
        store.append([sample(0)])
        assert not (tmp_path / "reserve").exists()
    assert (tmp_path / "reserve").stat().st_size == 300_000


def test_a_commit_that_happened_despite_its_error_is_not_repeated(tmp_path, monkeypatch):
    write = Database.write

    def write_then_fail(*arguments):
        write(*arguments)
        raise OSError(errno.EIO, "Input/output error")

    with opened(tmp_path) as store:
        with monkeypatch.context() as patch:
            patch.setattr(Database, "write", write_then_fail)
            store.append([sample(0)])
        assert list(store.conditions()) == ["store-unwritable"]
        assert minutes(store.samples()) == [0]
        store.append([sample(1)])
        assert minutes(store.samples()) == [0, 1]


@pytest.mark.parametrize("left_out", ["none", "*-shm"])
def test_a_read_only_copy_of_a_running_store_can_be_read(tmp_path, left_out):
    with tempfile.TemporaryDirectory() as scratch, opened(tmp_path) as store:
        fill(store, 0, 40)
        copy = shutil.copytree(tmp_path, Path(scratch, "copy"), ignore=shutil.ignore_patterns(left_out))
        for path in (*copy.iterdir(), copy, copy.parent):
            path.chmod(0o555)
        before = contents(copy)

        def read():
            if os.getuid() == 0:
                os.setuid(65534)  # permissions do not bind root
            assert minutes(open_history(copy).samples()) == list(range(40))

        in_child(read)
        assert contents(copy) == before
