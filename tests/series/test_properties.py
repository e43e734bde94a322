"""What holds for every series file."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.common.errors import InputError
from gateway.series.reader import read_series
from gateway.series.times import parse_time

START_S = 1_706_659_200
SAMPLE = (
    b'time,load_kw,pv_kw_per_kwp\n2024-10-27 01:00,1.5,0\n2024-10-27 02:00,"2",\n2024-10-27 02:00,3,0.5\n'
)
DAMAGE = [b"", *b', ; " \n # - . : / 0 99 e9 PM Z +14 nan time \xff \xc2\xb2 \xd9\xa3 \t'.split(b" ")]

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
values = st.integers(0, 1500).map(lambda watts: watts / 1000)
intervals_s = st.lists(st.sampled_from([3600] * 8 + [900, 7200, 10_800, 3605, 17]), min_size=2, max_size=60)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("series") / "series.csv"


def read(path, rows):
    lines = (f"{START_S + time_s},{value},{value}\n" for time_s, value in rows)
    path.write_text("time,load_kw,pv_kw_per_kwp\n" + "".join(lines))
    return read_series(path, "Europe/Paris")


def rows_with_gaps(data):
    times_s = np.cumsum(data.draw(intervals_s)).tolist()
    return [(0, 1.0)] + [(time_s, data.draw(values | st.just(""))) for time_s in times_s]


@quick
@given(st.data())
def test_shuffling_and_copying_rows_changes_nothing(path, data):
    rows = rows_with_gaps(data)
    copies = data.draw(st.lists(st.sampled_from(rows), max_size=10))
    plain, mixed = read(path, rows), read(path, data.draw(st.permutations(rows + copies)))
    assert (mixed.start_s, mixed.step_s) == (plain.start_s, plain.step_s)
    for name in plain.columns:
        assert mixed.columns[name].tolist() == plain.columns[name].tolist()
        assert mixed.filled[name].tolist() == plain.filled[name].tolist()


@quick
@given(st.data())
def test_later_values_never_change_earlier_results(path, data):
    rows = rows_with_gaps(data)
    cut = data.draw(st.integers(1, len(rows) - 1))
    changed = rows[:cut] + [(time_s, data.draw(values | st.just(""))) for time_s, _ in rows[cut:]]
    one, other = read(path, rows), read(path, changed)
    earlier = max(0, (START_S + rows[cut][0] - one.start_s) // one.step_s)
    for name in one.columns:
        assert one.columns[name][:earlier].tolist() == other.columns[name][:earlier].tolist()


@quick
@given(st.lists(st.tuples(st.sampled_from([5, 15, 30, 60, 180]), st.lists(values, min_size=4)), min_size=1))
def test_mixed_steps_keep_the_energy(path, sections):
    durations_s = np.array([60 * step_min for step_min, section in sections for _ in section])
    kw = [value for _, section in sections for value in section]
    series = read(path, zip(np.cumsum(durations_s) - durations_s, kw, strict=True))
    assert (series.step_s, series.end_s) == (durations_s.min(), START_S + durations_s.sum())
    assert series.columns["load_kw"].sum() * series.step_s == pytest.approx(durations_s @ kw)
    assert not series.filled["load_kw"].any()


@st.composite
def damaged_samples(draw):
    raw = SAMPLE
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(raw)))
        raw = raw[:at] + draw(st.sampled_from(DAMAGE)) + raw[at + draw(st.integers(0, 4)) :]
    return raw


@settings(quick, max_examples=300)
@given(st.binary() | damaged_samples())
def test_any_bytes_give_a_sound_series_or_an_input_error(path, raw):
    path.write_bytes(raw)
    with suppress(InputError):
        series = read_series(path, "Europe/Paris")
        assert series.start_s % 60 == series.step_s % 60 == 0 < len(series)
        assert all(np.isfinite(column).all() and column.min() >= 0 for column in series.columns.values())


@quick
@given(st.text() | st.text("0123456789-/:. TZ+"))
def test_any_text_gives_a_time_or_an_input_error(text):
    with suppress(InputError):
        assert isinstance(parse_time(text, "Europe/Paris"), int)
