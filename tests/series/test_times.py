"""Written times, day and month order, and daylight saving."""

from datetime import datetime

import pytest

from gateway.common.errors import InputError
from gateway.series.reader import read_series
from gateway.series.times import parse_time

PARIS = "Europe/Paris"


def utc(text):
    return int(datetime.fromisoformat(text + "Z").timestamp())


@pytest.fixture
def read(tmp_path):
    def read_times(times, values=None, header="time", **options):
        rows = zip(times, values or range(len(times)), strict=True)
        path = tmp_path / "series.csv"
        path.write_text(f"{header},load_kw\n" + "".join(f"{time},{value}\n" for time, value in rows))
        return read_series(path, PARIS, **options)

    return read_times


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-31T18:00:00+01:00",
        "2024-01-31 17:00Z",
        "2024-01-31 17:00:00.000 UTC",
        "2024-01-31T22:30:00+0530",
        "2024-01-31T13:00\u221204",
        "2024-01-31 17:59:59.9999",
        "2024/1/31 18:00",
        "2024-01-31T18",
        "20240131T180000",
        "202401311800",
        "2024013118",
        "31.01.2024 18.00",
        "31-01-24 18:00",
        "31/01/2024 18h00",
        "1/31/24 6:00\u202fPM",
        "31-Jan-24 6 p.m.",
        "Jan 31, 2024, 6:00:00 PM",
        "Wednesday, 31st January 2024 18:00",
        "Wed, 31 Jan 2024 17:00:00 GMT",
        "45322.75",
        "45322,75",
        "1706720400",
        "1706720400000",
    ],
)
def test_ways_to_write_one_time(text):
    assert parse_time(text, PARIS) == utc("2024-01-31T17:00")


@pytest.mark.parametrize(
    "text", ["2024-07-14", "2024-07-13 24:00", "7/14/2024 12:00 AM", "20240714", "45487"]
)
def test_local_midnight(text):
    assert parse_time(text, PARIS) == utc("2024-07-13T22:00")


def test_a_day_whose_midnight_is_skipped_starts_at_its_first_moment():
    assert parse_time("2024-09-08", "America/Santiago") == utc("2024-09-08T04:00")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is not a date"),
        ("tomorrow", "is not a date"),
        ("18:00", "is not a date"),
        ("2024-02-30", "is not a date"),
        ("0001-01-01", "from 1970 to 2199"),
        ("2024-01-31 25:00", "is not a date"),
        ("2024-01-31 18:00 IST", "is not a date"),
        ("01/02/2024", "--date-order"),
        ("2024-03-31 02:30", "skipped by the clocks"),
    ],
)
def test_bad_times(text, message):
    with pytest.raises(InputError, match=message):
        parse_time(text, PARIS)


def test_an_unknown_zone_is_refused():
    with pytest.raises(InputError, match="is not a time zone"):
        parse_time("2024-01-31", "Europe/Nowhere")


def test_a_later_row_settles_the_date_order(read):
    series = read(["12/01/2024 22:00", "12/01/2024 23:00", "13/01/2024"])
    assert (series.start_s, len(series), series.repairs) == (utc("2024-01-12T21:00"), 3, ())


def test_the_date_order_is_never_guessed(read):
    times = ["01/02/2024 01:00", "01/02/2024 02:00"]
    with pytest.raises(InputError, match=r"line 2: .*--date-order"):
        read(times)
    assert read(times, date_order="dmy").start_s == utc("2024-02-01T00:00")
    assert read(times, date_order="mdy").start_s == utc("2024-01-02T00:00")


def test_contradicting_date_orders_are_refused(read):
    times = ["13/01/2024 01:00", "01/13/2024 02:00"]
    with pytest.raises(InputError, match=r"line 3: .*month-first, but line 2: .*day-first"):
        read(times)
    with pytest.raises(InputError, match=r"line 2: .*--date-order is mdy"):
        read(times, date_order="mdy")


@pytest.mark.parametrize(
    ("header", "start"),
    [
        ("Time (UTC)", "10:00"),
        ("time UTC-4", "14:00"),
        ("Time (+02:00)", "08:00"),
        ("Time (America/New_York)", "15:00"),
        ("time_america/new_york", "15:00"),
        ("Time [America/New York]", "15:00"),
        ("Africa/Nairobi time", "07:00"),
        ("Time (America/Argentina/Buenos_Aires)", "13:00"),
        ("Time (Etc/GMT+5)", "15:00"),
        ("Time (CET)", "09:00"),
        ("Date/Time", "09:00"),
        ("Time (yyyy/mm/dd)", "09:00"),
        ("INTERVAL START", "09:00"),
    ],
)
def test_a_header_may_declare_the_zone(read, header, start):
    assert read(["2024-01-31 10:00", "2024-01-31 11:00"], header=header).start_s == utc(f"2024-01-31T{start}")


def test_a_row_of_units_may_declare_the_zone(read):
    series = read(["America/New_York", "2024-01-31 10:00", "2024-01-31 11:00"], ["kW", 1, 2])
    assert series.start_s == utc("2024-01-31T15:00")


def test_a_declared_zone_has_its_own_clock_changes(read):
    series = read([f"2024-11-03 {hour}:00" for hour in (0, 1, 1, 2)], header="Time (America/New_York GMT-5)")
    assert (series.start_s, series.columns["load_kw"].tolist()) == (utc("2024-11-03T04:00"), [0, 1, 2, 3])
    assert not series.repairs


@pytest.mark.parametrize(
    ("header", "words"), [("Time (America/New_Yrok)", "not a time zone"), ("Time (IST)", "can mean several")]
)
def test_an_unclear_zone_is_refused_unless_every_time_has_an_offset(read, header, words):
    with pytest.raises(InputError, match=words):
        read(["2024-01-31 10:00", "2024-01-31 11:00"], header=header)
    assert read(["2024-01-31 10:00Z", "2024-01-31 11:00Z"], header=header).start_s == utc("2024-01-31T10:00")


def test_a_zone_in_a_cell_is_not_passed_over(read):
    with pytest.raises(InputError, match=r"line 2: .* is not a date and time"):
        read(["2024-01-31T10:00[Asia/Tokyo]", "2024-01-31T11:00[Asia/Tokyo]"])


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("clock", ["1:00 2:00 2:00 3:00", "1:00 1:30 2:00 2:30 2:00 2:30 3:00"])
def test_the_repeated_hour_is_read_in_file_order(read, clock, newest_first):
    times = [f"2024-10-27 {time}" for time in clock.split()]
    values, direction = list(range(len(times))), -1 if newest_first else 1
    series = read(times[::direction], values[::direction])
    assert (series.start_s, series.columns["load_kw"].tolist()) == (utc("2024-10-26T23:00"), values)
    assert len(series.repairs) == newest_first


def test_copies_of_the_repeated_hour_are_duplicates(read):
    series = read([f"2024-10-27 {hour}:00" for hour in (1, 2, 2, 3)] * 2, [1, 2, 3, 4] * 2)
    assert series.columns["load_kw"].tolist() == [1, 2, 3, 4]


def test_the_skipped_hour_is_no_gap(read):
    series = read([f"2024-03-31 {hour}:00" for hour in (0, 1, 3, 4)])
    assert (len(series), series.repairs) == (4, ())


def test_a_row_in_the_skipped_hour_is_dropped(read):
    series = read([f"2024-03-31 {hour}:00" for hour in range(5)])
    assert series.columns["load_kw"].tolist() == [0, 1, 3, 4]
    assert series.repairs == ("Dropped 1 row in the hour that the clocks skip (line 4).",)
