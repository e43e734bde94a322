"""The store on a healthy disk."""

import math
import multiprocessing
import shutil
import sqlite3
import threading
from contextlib import closing
from dataclasses import replace

import pytest

from gateway.common.errors import InputError
from gateway.store.folder import bytes_under
from gateway.store.history import open_history
from gateway.store.records import Event, Sample
from gateway.store.store import Store
from gateway.store.trimming import roll_up
from support.sites import DATA
from support.store import HOUR_S, contents, covered, event, fill, minutes, opened, sample

FORMAT_1 = DATA / "store-format-1"


def test_records_and_documents_outlive_a_restart(tmp_path):
    with opened(tmp_path / "new" / "store") as first:
        first.append([sample(1), event(1)])
        assert first.put("plan", {"kw": [1, 2]})
    with opened(tmp_path / "new" / "store") as store:
        store.append([sample(2), event(2, "stopped")])
        assert list(store.samples()) == [sample(1, seq=1), sample(2, seq=3)]
        assert [(e.seq, e.text) for e in store.events(5)] == [(2, "started"), (4, "stopped")]
        assert [e.seq for e in store.events(1)] == [4]
        assert (store.get("plan"), store.get("other")) == ({"kw": [1, 2]}, None)
        assert (store.identity, store.conditions()) == (first.identity, {})


def test_names_are_any_text_and_change_freely(tmp_path):
    sets = [{"a": 1.0}, {"a": 2.0, 'ñ "x",\n\0\ud800': 3.0}, {}, {"b": 4.0}, {"a": 5.0}]
    with opened(tmp_path) as store:
        for values in sets:
            store.append([Sample(0, 60, values | {"nan": math.nan, "inf": math.inf, "huge": 1e300})])
        store.append([Event(0, "k", "s", "bad \ud800")])
        assert [s.values for s in store.samples()] == sets
        assert [s.values for s in store.samples(names=["b", "unknown"])] == [{}, {}, {}, {"b": 4.0}, {}]
        assert store.events(1)[0].text == "bad \\ud800"
    assert open_history(tmp_path).names() == sorted({name for values in sets for name in values})


def test_untrusted_times_keep_their_order_and_do_not_count_as_last(tmp_path):
    records = [sample(100), sample(5, trusted=False), sample(5, trusted=False), sample(900, trusted=False)]
    with opened(tmp_path) as store:
        assert store.last_time_s() is None
        for record in records:
            store.append([record])
    with opened(tmp_path) as store:
        assert [replace(s, seq=0) for s in store.samples()] == records
        assert minutes(store.samples(HOUR_S + 300, HOUR_S + 6000)) == [5, 5]
        assert store.last_time_s() == sample(100).time_s


def test_a_roll_up_weighs_by_time_and_keeps_the_last_count():
    first = Sample(0, 60, {"a_kw": 10, "b_kw": 7, "a_kwh": 1, "g.run_h": 5})
    second = Sample(60, 180, {"a_kw": 2, "a_kwh": 2}, seq=9)
    assert roll_up([first, second]) == Sample(0, 240, {"a_kw": 4, "b_kw": 7, "a_kwh": 2, "g.run_h": 5}, seq=9)


def test_roll_ups_stand_in_under_the_cap(tmp_path):
    with opened(tmp_path, 0.5) as store:
        store.put("model", {"weights": "x" * 50_000})
        for hour in range(50):
            fill(store, 60 * hour, 60 * hour + 60)
            assert bytes_under(tmp_path) <= 500_000
        samples = list(store.samples())
        assert covered(samples) == list(range(3000))
        assert samples[0] == Sample(HOUR_S, 3600, sample(59, 100).values | {"meter.power_kw": 29.5}, seq=60)
        assert samples[-1].length_s == 60
        assert minutes(store.samples(HOUR_S + 3600, HOUR_S + 3 * 3600)) == [60, 120]
        assert store.conditions() == {}


def test_a_roll_up_spans_no_outage_clock_jump_or_change_of_trust(tmp_path):
    with opened(tmp_path, 0.3) as store:
        store.append([sample(m) for m in (0, 1, 30, 31)] + [sample(m, trusted=False) for m in (32, 33, 32)])
        fill(store, 60, 1000)
        first = [(*minutes([s]), s.length_s, s.trusted) for s in store.samples(until_s=HOUR_S + 3600)]
    assert first == [(0, 120, True), (30, 120, True), (32, 120, False), (32, 60, False)]


def test_a_flood_of_events_drops_the_oldest_but_not_the_latest_samples(tmp_path):
    with opened(tmp_path, 0.3) as store:
        fill(store, 0, 1000)
        for minute in range(1000, 1100):
            store.append([sample(minute, 100), *[event(minute, "x" * 500)] * 8])
        assert bytes_under(tmp_path) <= 300_000
        assert minutes(store.samples())[-20:] == list(range(1080, 1100))
        assert 1000 < minutes(store.events(10_000))[0] < 1095


def test_synced_records_go_first_and_losing_others_is_reported(tmp_path):
    with opened(tmp_path, 0.5) as store:
        for _ in range(40):
            store.append([event(0, "x" * 500)] * 8)
        store.mark_synced(store.events(1)[0].seq)
    with opened(tmp_path, 0.5) as store:
        fill(store, 0, 500)
        assert len(store.events(1000)) < 320
        assert (minutes(store.samples()), store.conditions()) == (list(range(500)), {})
        fill(store, 500, 1500)
        assert list(store.conditions()) == ["store-dropped-unsynced"]
        store.mark_synced(list(store.samples())[-1].seq)
        assert store.conditions() == {}


def test_a_lowered_cap_shrinks_the_file_bit_by_bit(tmp_path):
    with opened(tmp_path) as store:
        fill(store, 0, 2400)
    with opened(tmp_path, 0.6) as store:
        fill(store, 2400, 2401)
        assert bytes_under(tmp_path) > 1_000_000
        for minute in range(2401, 2520):
            store.append([sample(minute, 100)])
        assert bytes_under(tmp_path) <= 600_000
        assert covered(store.samples()) == list(range(2520))


def test_an_unchanged_document_is_not_rewritten_nor_one_by_another(tmp_path):
    with opened(tmp_path) as store:
        store.put("model", {"a": 1})
    file = tmp_path / "documents" / "model.json"
    (tmp_path / "link").hardlink_to(file)
    with opened(tmp_path) as store:
        store.get("model")["a"] = 2
        assert store.put("model", {"a": 1})
        assert store.put("state", {"b": 1})
        assert file.samefile(tmp_path / "link")
        assert store.put("model", {"c": 3})
        assert not file.samefile(tmp_path / "link")
    with opened(tmp_path) as store:
        assert store.get("model") == {"c": 3}


@pytest.mark.parametrize("name", ["../up", "", ".", "a.b", "ñ" * 300])
def test_a_document_may_have_any_name(tmp_path, name):
    with opened(tmp_path) as store:
        assert store.put(name, {"a": 1})
    with opened(tmp_path) as store:
        assert store.get(name) == {"a": 1}
    assert len(list((tmp_path / "documents").iterdir())) == 1


def test_a_second_daemon_is_refused(tmp_path):
    with opened(tmp_path), pytest.raises(InputError, match="another gateway"):
        Store(tmp_path, 50)


def test_a_forked_child_does_not_keep_the_lock(tmp_path):
    context = multiprocessing.get_context("fork")
    barrier = context.Barrier(2, timeout=20)
    child = context.Process(target=lambda: (barrier.wait(), barrier.wait()))
    with opened(tmp_path):
        child.start()
        barrier.wait()
    with opened(tmp_path) as store:
        assert store.conditions() == {}
    barrier.wait()
    child.join()


def test_readers_see_each_minute_once_while_another_thread_appends_and_trims(tmp_path):
    with opened(tmp_path, 1) as store:
        fill(store, 0, 1500)
        writer = threading.Thread(target=fill, args=(store, 1500, 3000))
        writer.start()
        while writer.is_alive():
            for reader in (store, open_history(tmp_path)):
                seen = covered(reader.samples(names=["v1"]))
                assert seen == sorted(set(seen))
                assert len(seen) >= 1400
        assert (covered(store.samples()), store.conditions()) == (list(range(3000)), {})


def test_a_paused_reader_holds_up_neither_appends_nor_the_cap(tmp_path):
    with opened(tmp_path, 1) as store:
        fill(store, 0, 1200)
        paused = store.samples()
        seen = [next(paused)]
        fill(store, 1200, 4000)
        assert bytes_under(tmp_path) <= 1_000_000
        seen = covered([*seen, *paused])
        assert seen == sorted(set(seen))
        assert seen[-1] == 1199


def test_reading_changes_nothing(tmp_path):
    with opened(tmp_path) as store:
        fill(store, 0, 10)
    before = contents(tmp_path)
    assert minutes(open_history(tmp_path).samples()) == list(range(10))
    assert contents(tmp_path) == before
    with pytest.raises(InputError, match="mgw run"):
        open_history(tmp_path / "absent")


@pytest.mark.parametrize("part", ["history", "document"])
def test_a_newer_store_is_refused_untouched(tmp_path, part):
    folder = shutil.copytree(FORMAT_1, tmp_path / "store")
    if part == "history":
        with closing(sqlite3.connect(folder / "history.sqlite")) as connection:
            connection.executescript("PRAGMA user_version = 2; DROP TABLE state")
    else:
        (folder / "documents" / "state.json").write_text('{"_default": {"1": {"format": 2}}}')
    before = contents(folder)
    for _ in range(2):  # the refusal must release the lock
        with pytest.raises(InputError, match="has format 2"):
            Store(folder, 50)
    assert contents(folder) == before


def test_format_1_opens_in_every_release(tmp_path):
    """Never regenerate the fixture: sites hold such files."""
    with opened(shutil.copytree(FORMAT_1, tmp_path / "store")) as store:
        store.append([sample(62)])
        assert list(store.samples()) == [
            Sample(HOUR_S, 3600, {"meter.power_kw": 29.5, "meter.import_kwh": 10_000_000.059}, seq=60),
            sample(60, seq=61),
            sample(61, trusted=False, seq=62),
            sample(62, seq=64),
        ]
        assert store.events(5) == [replace(event(61), seq=63)]
        assert (store.get("state"), store.conditions()) == ({"mode": "observe"}, {})
