"""Topics, envelopes and batches, with no network."""

import math
import random
import subprocess
import sys
import zlib
from contextlib import closing, suppress
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from benchmarks.sync_support import made_up
from gateway.site.sync import Sync
from gateway.store.records import Sample
from gateway.store.store import Store
from gateway.sync import topics
from gateway.sync.batches import pack_batch, unpack_batch
from gateway.sync.budget import DAY_S, Budget
from gateway.sync.credentials import check_files
from gateway.sync.envelope import MessageError, compress, decompress, pack, unpack
from gateway.sync.waiting import Backoff

IDENTITY = "ab" * 16


def batch_body(minutes=5):
    records = [replace(record, seq=seq) for seq, record in enumerate(made_up(minutes, 4), 1)]
    return decompress(pack_batch(IDENTITY, "UTC", records), 1 << 20)


@settings(derandomize=True)
@given(st.text(st.sampled_from("_ 20F/+#$.:%añ村-"), min_size=1, max_size=12))
@example("a__20")
def test_any_name_is_one_safe_level_and_comes_back(name):
    assert topics.escape(name).replace("_", "a").replace("-", "a").encode().isalnum()
    assert topics.parse_up_topic(topics.up_topic(name, "status")) == (name, "status")


def test_a_plain_name_stays_and_no_name_has_two_spellings():
    assert topics.escape("site_1-north") == "site_1-north"
    for level in ("__61", "a b", "a__00", "__FF", "a" * 65, topics.COORDINATOR_USERNAME):
        assert topics.unescape(level) is None


def test_a_batch_keeps_every_bit():
    values = [0.0, -0.0, 1e-45, -3e38, 3e38, 230.1, -230.1]
    samples = [Sample(9 - n, 60, {"a.kw": v, "a.e_kwh": v / 3}, seq=n + 1) for n, v in enumerate(values)]
    batch = unpack_batch(pack_batch(IDENTITY, "UTC", [*samples, Sample(0, 1, {}, False, 1 << 40)]))
    assert batch.singles[:-1].tobytes() == np.float32(values).tobytes()
    assert batch.doubles[:-1].tobytes() == (np.float64(values) / 3).tobytes()
    assert math.isnan(batch.singles[-1, 0])
    assert (batch.heads[-1].seq, batch.heads[-1].trusted, batch.heads[1].time_s) == (1 << 40, False, 8)


def test_an_idle_site_is_not_taken_for_a_bomb():
    samples = [Sample(60 * n, 60, {f"m{k}.kw": 0.0 for k in range(100)}, seq=n + 1) for n in range(500)]
    assert len(unpack_batch(pack_batch(IDENTITY, "UTC", samples)).heads) == 500


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "version"),
        (b"\x02" + pack({})[1:], "version"),
        (pack({"a": 1})[:-2], "damaged"),
        (pack({}) + b"more", "damaged"),
        (pack({"a": random.Random(0).randbytes(256_000)}), "too large"),
        (b"\x01" + zlib.compress(msgspec.msgpack.encode({"a": bytes(100_000)})), "expands"),
        (pack({"a": bytes(300_000)}), "expands"),
        (pack({"a": [0] * 60_000}), "too many"),
        (compress(b"\x81\xa1a" + b"\x91" * 20 + b"\x00"), "nests"),
        (compress(b"\x81\xa1a" + b"\x91" * 100_000 + b"\x00"), "malformed"),
        (compress(b"\x81\xa1a\xdd\xff\xff\xff\xff"), "malformed"),
        (pack([1]), "malformed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused(payload, reason):
    with pytest.raises(MessageError, match=reason):
        unpack(payload)


@pytest.mark.parametrize(
    ("field", "value"),
    [(1, "../../etc"), (2, ["a", "a", "b", "c_kwh"]), (3, [1, 0, 1, 1, 1]), (3, [1]), (4, [1 << 60] * 5)],
)
def test_a_batch_that_contradicts_itself_is_refused(field, value):
    fields = msgspec.msgpack.decode(batch_body())
    assert unpack_batch(pack(fields)).heads
    fields[field] = value
    with pytest.raises(MessageError):
        unpack_batch(pack(fields))


def test_a_garbled_batch_raises_nothing_else():
    chance, body = random.Random(0), batch_body(40)
    for _ in range(2000):
        garbled = bytearray(body)
        garbled[chance.randrange(len(body))] = chance.randrange(256)
        with suppress(MessageError):
            assert len(unpack_batch(compress(bytes(garbled))).heads) == 40


def test_the_day_s_count_outlasts_a_kill_and_ends_with_the_day(tmp_path):
    now_s = 1000.0
    with closing(Store(tmp_path, 5)) as store:
        budget = Budget(1, store, lambda: now_s)
        for _ in range(100):
            budget.spend(6001)
    with closing(Store(tmp_path, 5)) as store:
        budget = Budget(1, store, lambda: now_s)
        assert 600_100 <= budget.used_bytes <= 621_000
        assert budget.spare_bytes() < 0 < budget.room_bytes()
        now_s += DAY_S - 1
        assert budget.spare_bytes() > 370_000  # the reserve is not needed any more
        now_s += 1
        assert budget.used_bytes == 0


def test_waits_grow_to_a_limit_and_differ():
    backoff = Backoff(1)
    waits = [backoff.next_s(300) for _ in range(40)]
    assert waits[0] <= 1 and all(150 <= wait <= 300 for wait in waits[9:]) and len(set(waits)) == 40


def test_check_warns_of_each_file(tmp_path):
    sync = Sync(host="broker", ca_file="ca", password_file="secret")
    assert ["cannot be read" in warning for warning in check_files(tmp_path, sync)] == [True, True]
    for name in ("ca", "secret"):
        (tmp_path / name).write_text("hunter2\n")
        (tmp_path / name).chmod(0o644)
    certificate, password = check_files(tmp_path, sync)
    assert "no certificate" in certificate and "chmod" in password and "hunter2" not in certificate + password


def test_paho_is_not_loaded_until_an_uplink_runs():
    code = (
        "import sys, gateway.sync.uplink, gateway.tertiary.service.database; sys.exit('paho' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
