"""The series reader on files as loggers, people and spreadsheets write them."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from gateway.common.errors import InputError
from gateway.series.reader import read_series
from support.sites import SHARED

START = datetime(2024, 1, 13, tzinfo=UTC)
T0, T1, T2 = (f"2024-01-13T0{hour}:00Z" for hour in range(3))
SITES = SHARED / "data" / "sites"


@pytest.fixture
def read(tmp_path):
    def read_text(text, columns=None, **options):
        path = tmp_path / "series.csv"
        path.write_text(text, encoding="utf-8")
        return read_series(path, "UTC", columns, **options)

    return read_text


def at_minutes(minutes, values, column="load_kw"):
    rows = zip(minutes, values, strict=True)
    return f"time,{column}\n" + "".join(f"{START + timedelta(minutes=m)},{value}\n" for m, value in rows)


def hourly(values, column="load_kw"):
    return at_minutes(range(0, 60 * len(values), 60), values, column)


def load(series):
    return series.columns["load_kw"].tolist()


def filled(series):
    return np.flatnonzero(series.filled["load_kw"]).tolist()


def test_a_clean_file_reports_nothing(read):
    series = read(f"time,load_kw,pv_kw_per_kwp,note\n{T0},1.5,0,a\n{T1},2.125,0.25,b\n")
    assert (series.start_s, series.step_s, series.repairs) == (START.timestamp(), 3600, ())
    assert list(series.columns) == ["load_kw", "pv_kw_per_kwp"]
    assert (load(series), filled(series)) == ([1.5, 2.125], [])


def test_only_needed_columns_are_read_under_the_callers_spelling(read):
    text = f"time,load_kw,CLINIC kW,wind_m_s\n{T0},junk,1,5\n{T1},junk,2,6\n"
    series = read(text, ["Clinic_kw", ("wind_kw", "wind_m_s")])
    assert {name: values.tolist() for name, values in series.columns.items()} == {
        "Clinic_kw": [1, 2],
        "wind_m_s": [5, 6],
    }


@pytest.mark.parametrize(
    "text",
    [
        f"time;load_kw\n{T0};1200,5\n{T1};2\n",
        f"sep=;\ntime;load_kw;;\n{T0};1.200,5;;\n;;;\n{T1};2,000;;\n",
        f"time\tload_kw\n{T0}\t1\u00a0200,5\n\n{T1}\t 2\u00a0\n",
        f"time | load_kw\n{T0} | 1'200.5\n{T1} | +2e0",
        f'"Timestamp", "Load (kW)"\n"{T0}", "1,200.5"\n"{T1}", "2"\n',
        f'"time,load_kw"\n"{T0},""1,200.5"""\n"{T1},2"\n',
        f",LOAD_KW,,Time\n,1200.5,,{T0}\n,2,,{T1}\n",
        f",load_kw\n{T0},1200.5\n{T1},2\n",
        f"time,load_kw\n{T0},1200.5,\n{T1},2,\n",
        f"# time,load_kw\n{T0},1200.5\n{T1},2\n",
        f'time,load_kw,note\n{T0},1200.5,"two\nlines"\n{T1},2\n',
        "Date,Time,load_kw\n13/01/2024,00:00,1200.5\n13/01/2024,1:00 AM,2\n",
        "Date,Time,load_kw\n2024-01-13 00:00:00,00:00,1200.5\n2024-01-13 00:00:00,01:00,2\n",
        f"date,time,load_kw\n2024-01-13,{T0},1200.5\n2024-01-13,{T1},2\n",
        "time,load_kw,sunrise\n2024-01-13 00:00,1200.5,06:10\n2024-01-13 01:00,2,06:10\n",
        "date,timestamp,load_kw\n2024-01-13,1705104000,1200.5\n2024-01-13,1705107600,2\n",
        f"time,load_kw\n{T0},1200\uff0e5\n{T1},\uff12\n",
        f"end_time,start_time,load_kw\n{T1},{T0},1200.5\n{T2},{T1},2\n",
    ],
)
def test_spreadsheet_layouts(read, text):
    series = read(text)
    assert (series.start_s, series.step_s, load(series)) == (START.timestamp(), 3600, [1200.5, 2])
    assert series.repairs == ()


def test_titles_units_comments_and_totals_are_ignored_and_reported(read):
    series = read(
        f"Village log, January\nDate,2024-01-13\n\nTime,Load\n,kW\n{T0},1\n# meter swapped, 2\nTime,Load\n"
        f"{T1},2\nSubtotal,3\n{T2},3\nTotal,6\n,6\nExported 2024-01-14\n"
    )
    assert load(series) == [1, 2, 3]
    assert series.repairs == (
        "Ignored 9 lines of titles, units, comments, totals or repeated headers (first at line 1).",
    )


@pytest.mark.parametrize("end", ["2024-01-1", "2024-01-13T0\n", f"{T2},1", f'{T2},12,"0.'])
def test_a_cut_off_last_line_is_dropped(read, end):
    series = read(f"time,load_kw,pv_kw_per_kwp\n{T0},11,0\n{T1},12,0\n{end}")
    assert load(series) == [11, 12]
    assert series.repairs == ("Dropped the last line, which is cut off (line 4).",)


@pytest.mark.parametrize(("decimal", "expected"), [(".", [1234, 2]), (",", [1.234, 2])])
def test_the_decimal_option_settles_an_ambiguous_number(read, decimal, expected):
    assert load(read(f"time;load_kw\n{T0};1,234\n{T1};2\n", decimal=decimal)) == expected


def test_another_column_settles_an_ambiguous_number(read):
    series = read(f"time;load_kw;temp_c\n{T0};1,234;\u22120,5\n{T1};2;1\n")
    assert (load(series), series.columns["temp_c"].tolist()) == ([1.234, 2], [-0.5, 1])


def test_a_number_against_the_decimal_option_is_refused(read):
    with pytest.raises(InputError, match=r'line 2: load_kw "1\.5" has a decimal point, but --decimal'):
        read(hourly([1.5, 2]), decimal=",")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time,load_kw\n", "no rows of data"),
        (f"{T0},1\n{T1},2\n", "no header row"),
        ("row,load_kw\n1,1\n2,2\n", "no time column"),
        (f"period_end,load_kw\n{T0},1\n{T1},2\n", "no time column"),
        (hourly([1]), "only one time"),
        (hourly([1, 2], "load_w"), r'no column load_kw.*"time", "load_w".*nearest is "load_w"'),
        (hourly([1, 2], "Load (kWh)"), "no column load_kw"),
        (f"time,load_kw\n,W\n{T0},1\n{T1},2\n", r"no column load_kw.*load_kw \(W\)"),
        (f"time,load_kw\n,kWh\n{T0},1\n{T1},2\n", r"no column load_kw.*load_kw \(kWh\)"),
        (f"time,load_kw,load_kw\n{T0},1,2\n", "columns 2 and 3 are both load_kw"),
        (f"time,load_kw\n{T0},1\ntime,load_w\n{T1},2000\n", "line 3: a second header"),
        (hourly([1, "2 kW"]), 'line 3: load_kw "2 kW" is not a number'),
        (hourly([1, "1_0"]), "is not a number"),
        (hourly([1, "1e300"]), 'line 3: load_kw "1e300" is above the limit'),
        (hourly([1, "-1e999"]), "line 3: load_kw"),
        (hourly(["", "NaN"]), "load_kw has no values"),
        (hourly([-5, -6, 1]), "negative, as is most of the column"),
        (hourly([5, -6, 4]), "line 3: .* too far below zero"),
        (f"time;load_kw\n{T0};1,234\n{T1};2\n", r"line 2: .* could be 1\.234 or 1234\. Give --decimal"),
        (f"time,load_kw\n{T0},1,5\n{T1},2,5\n", "line 2 has more cells"),
        (f"time,load_kw,\n{T0},1,5\n{T1},2,\n", "line 2 has more cells"),
        (f"time,load_kw,note\n{T0},1,\n{T1},2,5,\n", "line 3 has more cells"),
        (f"time,load_kw,note\n{T0},1,5,\n{T1},2,5,\n", "line 2 has more cells"),
        (f"time,load_kw,temp_c\n{T0},1.5,3\n{T1},2,5,\n", "line 3 has more cells"),
        (f'time,load_kw,note\n{T0},1,"oops\n{T1},2,\n{T2},3,\n', "line 2: a quote"),
        (f'time,load_kw\n{T0},"1\n{T1},2\n', "line 2: a quote"),
        (f"time,load_kw\n{T0},1\n,2\n{T2},3\n", "line 3: the row has values but no time"),
        (f"time,load_kw\n{T0},1\nnoon,2\n{T2},3\n", 'line 3: "noon" is not a date'),
        (hourly([1, 2, 3]) + "2042-01-13T03:00Z,4\n", "line 5 is 6,575 days after line 4"),
        (hourly([1, 2, 3]) + "2014-01-13T03:00Z,4\n", "line 5 is .* before line 2"),
        (hourly([1] + [""] * 800 + [2]), "line 3: load_kw has no values for 33.3 days"),
        (at_minutes([0, 240, 480], [1, 2, 3]), "4 h apart, and the longest step is 3 h"),
        (at_minutes([0, 1, 2, 3] + [40_000 * n + n * n for n in range(1, 52)], [1] * 55), "2,000,000"),
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_refusals_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=rf"series\.csv: .*{message}"):
        read(text, ["load_kw"])


def test_too_many_rows_are_refused(read):
    with pytest.raises(InputError, match="limit of 2,000,000 rows"):
        read("time,load_kw\n" + "1\n" * 2_000_001)


def test_pv_that_is_not_per_kwp_is_refused(read):
    with pytest.raises(InputError, match=r"line 3: .*divide the array's kW by its peak_kw"):
        read(hourly([0, 42], "pv_kw_per_kwp"))


def test_sensor_offsets_become_zero_even_through_a_long_night(read):
    series = read(hourly([-0.002, -0.002, -0.001, 0.4], "pv_kw_per_kwp"))
    assert series.columns["pv_kw_per_kwp"].tolist() == [0, 0, 0, 0.4]
    assert series.repairs == ("Raised 3 small negative values of pv_kw_per_kwp to 0 (first at line 2).",)


def test_newest_first_is_reversed(read):
    series = read(at_minutes([120, 60, 0], [3, 2, 1]))
    assert (load(series), series.repairs) == ([1, 2, 3], ("Reversed 3 rows that ran newest first.",))


def test_disorder_and_duplicates(read):
    series = read(at_minutes([0, 120, 60, 0, 120, 120, 60], [1, 3, 2, 1, 6, 6, ""]))
    assert load(series) == [1, 2, 4.5]
    assert series.repairs == (
        "Sorted 1 row found out of order (line 4).",
        "Dropped 2 duplicate rows with nothing different (first at line 5).",
        "Averaged 2 duplicate rows with conflicting values (first at line 6).",
    )


def test_a_coarse_section_is_not_a_gap_but_a_missing_row_is(read):
    series = read(at_minutes([0, 60, 120, 180, 210, 240, 270, 330], range(1, 9)))
    assert (series.step_s, load(series)) == (1800, [1, 1, 2, 2, 3, 3, 4, 5, 6, 7, 7, 8])
    assert filled(series) == [10]


def test_a_short_but_much_coarser_section_keeps_its_energy(read):
    series = read(at_minutes([0, 15, 30, 45, 60, 120, 180], [1, 1, 1, 1, 2, 3, 4]))
    assert (load(series), filled(series)) == ([1] * 4 + [2] * 4 + [3] * 4 + [4] * 4, [])


def test_a_stray_row_does_not_set_the_step(read):
    series = read(at_minutes([0, 60, 120, 180, 225, 240, 300], [1, 1, 1, 4, 8, 1, 1]))
    assert (series.step_s, load(series), filled(series)) == (3600, [1, 1, 1, 5, 1, 1], [])
    assert series.repairs == ("Averaged 1 row with a stray time into the 1 h step (line 6).",)


@pytest.mark.parametrize(("step_min", "jitter_s"), [(1, 5), (5, 20), (15, 20), (60, 40)])
def test_jitter_moves_no_value(read, step_min, jitter_s):
    minutes = step_min * np.arange(300) + np.random.default_rng(1).integers(-jitter_s, jitter_s + 1, 300) / 60
    series = read(at_minutes(minutes, range(300)))
    assert (series.start_s, series.step_s) == (START.timestamp(), 60 * step_min)
    assert (load(series), filled(series)) == (list(range(300)), [])


@pytest.mark.parametrize(
    ("step_s", "expected"), [(20, [2, 5]), (40, [4 / 3, 8 / 3, 13 / 3, 17 / 3]), (90, [1, 1.5, 2, 3, 3.5, 4])]
)
def test_steps_that_are_not_whole_minutes_are_averaged(read, step_s, expected):
    series = read(at_minutes(np.arange(6) * step_s / 60, range(1, 7)))
    assert (series.start_s, series.step_s, filled(series)) == (START.timestamp(), 60, [])
    assert load(series)[:6] == pytest.approx(expected)


@pytest.mark.parametrize(
    "marker", ["", "NaN", "N/A", "#N/A", "#DIV/0!", "null", "-", "-999", "-9999.0", "inf"]
)
def test_a_short_gap_holds_the_last_value(read, marker):
    series = read(f"load_kw,time\n1,{T0}\n{marker},{T1}\n3,{T2}\n")
    assert (load(series), filled(series)) == ([1, 1, 3], [1])
    assert series.repairs == ("Filled 1 gap in load_kw, 1 step in all (at 2024-01-13T01:00:00+00:00).",)


def test_a_long_gap_repeats_the_previous_day(read):
    assert load(read(hourly([*range(30), *[""] * 27, 99])))[29:] == [29, 29, *range(7, 30), 29, 7, 8, 99]


def test_a_gap_at_the_start_takes_the_first_value(read):
    assert load(read(hourly(["", "", 3, 4]))) == [3, 3, 3, 4]


@pytest.mark.parametrize("days_before", [0, 1])
def test_sun_is_not_held_into_the_night(read, days_before):
    until_dusk = [0] * 6 + [0.5] * 12
    series = read(hourly((until_dusk + [0] * 6) * days_before + until_dusk + [""] * 6, "pv_kw_per_kwp"))
    assert series.columns["pv_kw_per_kwp"][-7:].tolist() == [0.5, 0, 0, 0, 0, 0, 0]


@pytest.mark.skipif(not SITES.is_dir(), reason="the real site data in ../shared is absent")
@pytest.mark.parametrize(
    ("name", "timezone", "rows", "step_min", "mean_kw", "yield_kwh"),
    [
        ("el_espino_2016.csv", "America/La_Paz", 8784, 60, 9.6, 1385),
        ("el_espino_2016_15min.csv", "America/La_Paz", 35_136, 15, 9.6, 1385),
        ("ouessant_2016.csv", "Europe/Paris", 8760, 60, 773, 1036),
        ("rye_2020.csv", "Europe/Oslo", 8280, 60, 19.0, 832),
    ],
)
def test_real_sites(name, timezone, rows, step_min, mean_kw, yield_kwh):
    series = read_series(SITES / name, timezone)
    assert (len(series), series.step_s) == (rows, 60 * step_min)
    assert series.columns["load_kw"].mean() == pytest.approx(mean_kw, rel=0.005)
    measured_pv = series.columns["pv_kw_per_kwp"][~series.filled["pv_kw_per_kwp"]]
    assert measured_pv.sum() * step_min / 60 == pytest.approx(yield_kwh, abs=1)
    assert all(sentence.startswith("Filled") for sentence in series.repairs)
