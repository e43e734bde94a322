"""Faults that come several at once, and files that could be taken for something else."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.exports import Importer, clock, home_assistant, lines, table

HOURS = clock("2024-05-13", 96)
ROW = np.arange(96)
LOAD = (5 + 2 * np.sin(ROW / 4)).round(3)
COUNT = (1000 + LOAD.cumsum()).round(3)


@pytest.fixture
def mgw(tmp_path):
    return Importer(tmp_path)


@pytest.mark.parametrize(
    "faults",
    [{10: 500, 40: 620, 70: 480}, {10: 5000, 11: 5000, 12: 5000, 50: 90}, dict.fromkeys(range(10, 30), 9999)],
)
def test_spikes_do_not_hide_each_other(mgw, faults):
    text = table("time,load_kw", HOURS, [faults.get(row, kw) for row, kw in enumerate(LOAD)])
    assert_allclose(
        mgw(text, "--fill-min", 0).columns["load_kw"], np.where(np.isin(ROW, [*faults]), np.nan, LOAD)
    )


@pytest.mark.parametrize(("base_kw", "rows"), [(1, ROW % 24 // 2 == 5), (0.01, ROW // 3 == 5)])
def test_a_big_machine_is_no_spike(mgw, base_kw, rows):
    kw = np.where(rows, 150, base_kw)
    assert_allclose(mgw(table("time,load_kw", HOURS, kw)).columns["load_kw"], kw)


@pytest.mark.parametrize(
    "readings",
    [np.where(ROW % 4 == 2, 0, COUNT), np.where((ROW > 20) & (ROW < 30), COUNT[20], COUNT)],
    ids=["often zero", "frozen"],
)
def test_a_counter_that_does_not_answer_keeps_its_energy(mgw, readings):
    kw = mgw(table("time,Load (kWh)", HOURS, readings)).columns["load_kw"]
    assert kw.sum() == pytest.approx(LOAD[1:].sum(), abs=0.01)
    assert LOAD.min() <= kw.min() < kw.max() <= LOAD.max()


def test_a_counter_that_reads_zero_for_hours_of_minutes(mgw):
    row = np.arange(4300)
    readings = np.where(row % 1000 >= 400, 0, 5000 + row / 10).round(1)
    assert_allclose(
        mgw(table("time,Load (kWh)", clock("2024-05-13", 4300, 1), readings)).columns["load_kw"], 6
    )


def test_several_changes_of_meter_are_not_energy(mgw):
    result = mgw(table("time,Load (kWh)", HOURS, COUNT + np.repeat([0, 5e3, 9e3, 2e4], 24)))
    assert_allclose(result.columns["load_kw"], LOAD[1:], atol=0.1)
    assert "3 jumps" in result.notes


def test_a_net_counter_is_not_taken_for_the_energy_of_each_row(mgw):
    assert "could be a counter" in mgw.refusal(table("time,Load (kWh)", HOURS, 1000 + (LOAD - 4.8).cumsum()))
    steady = (1000 + np.random.default_rng(1).normal(0, 3, 96)).round(1)
    assert_allclose(mgw(table("time,Load (kWh)", HOURS, steady)).columns["load_kw"], steady)


@pytest.mark.parametrize(
    ("header", "day", "first"),
    [("Date,Hour", "%F", 0), ("Date,Hour Ending", "%F", 1), ("Year,Month,Day,Hour", "%Y,%m,%d", 1)],
)
def test_hours_in_a_column_of_their_own(mgw, header, day, first):
    rows = (f"{time:{day}},{time.hour + first},{kw}" for time, kw in zip(HOURS, LOAD, strict=True))
    result = mgw(lines(f"{header},load_kw", rows), "--timezone", "UTC")
    assert result.times == HOURS
    assert_allclose(result.columns["load_kw"], LOAD)


def test_rows_of_one_date_are_not_taken_for_a_day(mgw):
    text = table("Date,Slot,load_kw", HOURS, LOAD, form="%F,%-H")
    assert "--time-column twice" in mgw.refusal(text, "--timezone", "UTC")
    assert mgw(text, "--timezone", "UTC", "--time-column", "Date", "--time-column", "Slot").times == HOURS


@pytest.mark.parametrize("column", ["Mains (V)", "Mains (V):kW", "Air:kW", "Mains"])
def test_another_quantity_is_not_load(mgw, column):
    text = table("time,Mains (V),Air (C)", HOURS, 230, 20)
    assert "cannot become load_kw" in mgw.refusal(text, "--column", f"load_kw={column}")


def test_units_that_are_easily_mistaken(mgw):
    assert_allclose(mgw(table("time,Load (mW)", HOURS, 2e6)).columns["load_kw"], 2)
    assert_allclose(mgw(table("time,Load (MW)", HOURS, 2)).columns["load_kw"], 2000)
    assert "overruled" in mgw(table("time,P (kWh)", HOURS, LOAD), "--column", "load_kw=P:W").notes


def test_words_and_empty_columns(mgw):
    text = table("time,load_kw,PV (kWh)", HOURS, ["ERR", *LOAD[1:]], "")
    assert "--missing" in mgw.refusal(text)
    assert list(mgw(text, "--missing", "err").columns) == ["load_kw"]


def test_home_assistant_entities_that_are_not_what_they_seem(mgw):
    dead = (HOURS[:2], ["unavailable"] * 2)
    text = home_assistant(house_power=(HOURS, 900 * LOAD), house_energy=(HOURS, COUNT), solar_power=dead)
    assert_allclose(mgw(text).columns["load_kw"], LOAD[1:], atol=1e-3)
    assert "unit of energy" in mgw.refusal(text, "--column", "load_kw=house_energy:kW")
    assert "unit of energy" in mgw.refusal(home_assistant(house_energy=(HOURS, 30 * COUNT)))
    volts = home_assistant(mains_voltage=(HOURS, 225 + LOAD), inverter_power_limit=(HOURS, 900 * LOAD))
    assert "does not say" in mgw.refusal(volts)
    assert "not stated" in mgw.refusal(volts, "--column", "load_kw=mains_voltage")


@pytest.mark.parametrize(
    ("header", "scale", "code", "worse"),
    [
        ("temp_c", 4, -99, -127),
        ("temp_c", 4, 85, 150),
        ("Load (W)", 500, 9999, 80_000),
        ("wind_m_s", 1, 99.9, 300),
    ],
)
def test_a_worse_fault_does_not_hide_a_run_of_codes(mgw, header, scale, code, worse):
    values = np.where(ROW // 10 == 2, code, np.where(ROW == 70, worse, (scale * LOAD).round(2)))
    (column,) = mgw(table(f"time,{header}", HOURS, values), "--fill-min", 0).columns.values()
    assert np.flatnonzero(np.isnan(column)).tolist() == [*range(20, 30), 70]


@pytest.mark.parametrize("kw", [17 * LOAD, 40 * LOAD])
def test_a_true_value_that_equals_a_code_is_kept(mgw, kw):
    kw = np.where(ROW == 50, 99.9, kw.round(2))
    assert_allclose(mgw(table("time,load_kw", HOURS, kw), "--fill-min", 0).columns["load_kw"], kw)


def test_a_unit_that_ends_a_name_counts_as_stated(mgw):
    text = table("time,voltage_v,energy_kwh,phase_a", HOURS, LOAD, LOAD, LOAD)
    assert "cannot become load_kw" in mgw.refusal(text, "--column", "load_kw=voltage_v:kW")
    assert "overruled" in mgw(text, "--column", "load_kw=energy_kwh:kW").notes
    assert "overruled" not in mgw(text, "--column", "load_kw=phase_a:kW").notes


def test_flags_with_nothing_to_act_on_are_named(mgw):
    flags = {"--peak-kw": 7, "--wind-height-m": 5, "--sheet": "x"}
    words = [word for pair in flags.items() for word in pair]
    notes = mgw(table("time,load_kw", HOURS, LOAD), *words).notes
    assert all(f"{flag} had no effect" in notes for flag in flags)
    assert "no effect" not in mgw(table("time,pv_kw,wind_m_s", HOURS, LOAD, LOAD), *words[:4]).notes
