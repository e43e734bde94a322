"""`mgw export`."""

import csv
import io

import pytest

from gateway.cli import main
from gateway.site.loader import load_site
from gateway.store.records import Event, Sample
from support.sites import site_text
from support.store import HOUR_S, fill, opened, with_a_wrong_value


@pytest.fixture
def site_file(tmp_path):
    file = tmp_path / "site.toml"
    file.write_text(site_text(site={"timezone": "America/La_Paz"}))
    return file


@pytest.fixture
def store(site_file):
    with opened(load_site(site_file).store_folder) as store:
        store.append(
            [
                Sample(HOUR_S, 60, {"meter.power_kw": -0.1, "meter.import_kwh": 12_345_678.901}),
                Sample(HOUR_S + 60, 60, {"=pump.power_kw": 2}, trusted=False),
                Event(HOUR_S, "alarm", "@pump", '\t=1+1,"a"\rb'),
            ]
        )
        yield store


def export(capsys, *words):
    status = main(["export", *map(str, words)])
    printed = capsys.readouterr()
    return status, list(csv.reader(io.StringIO(printed.out))), printed.err


def test_samples_are_exported_while_the_daemon_runs(site_file, store, capsys):
    rows = [
        ["time", "'=pump.power_kw", "meter.import_kwh", "meter.power_kw", "clock_trusted"],
        ["2025-12-31T20:00:00-04:00", "", "12345678.901", "-0.1", "1"],
        ["2025-12-31T20:01:00-04:00", "2", "", "", "0"],
    ]
    assert export(capsys, site_file, "--site", "test") == (0, rows, "")
    assert export(capsys, site_file, "--start", "2025-12-31T20:01")[1] == [rows[0], rows[2]]
    assert export(capsys, site_file, "--end", "2025-12-31T20:01")[1] == rows[:2]
    assert "nothing was recorded" in export(capsys, site_file, "--start", "2027-01-01")[2]


def test_events_stay_text_in_a_spreadsheet(site_file, store, capsys):
    out = site_file.with_name("events.csv")
    assert export(capsys, site_file, "--events", "--out", out)[0] == 0
    with out.open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["time", "kind", "subject", "text", "clock_trusted"],
            ["2025-12-31T20:00:00-04:00", "alarm", "'@pump", '\'\t=1+1,"a"\nb', "1"],
        ]


def test_a_rehearsal_has_its_own_store(site_file, store, capsys):
    with opened(load_site(site_file).rehearsal_folder / "store") as rehearsal:
        rehearsal.append([Sample(HOUR_S, 60, {"emulated.power_kw": 1})])
    assert export(capsys, site_file, "--rehearse")[1][0] == ["time", "emulated.power_kw", "clock_trusted"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--site", "other"], 'is site "test"'),
        (["--end", "soon"], "--end:"),
        (["--start", "2026-01-02", "--end", "2026-01-01"], "not after --start"),
        (["--rehearse"], "holds no store"),
        (["--out", "site.store/history.sqlite"], "inside the store"),
        (["--out", "site.toml"], "is an input"),
    ],
)
def test_bad_input_is_refused(site_file, store, capsys, monkeypatch, words, message):
    monkeypatch.chdir(site_file.parent)
    status, rows, error = export(capsys, site_file, *words)
    assert (status, rows) == (2, [])
    assert message in error


def test_damage_is_skipped_and_reported(site_file, capsys):
    folder = load_site(site_file).store_folder
    with opened(folder) as store:
        fill(store, 0, 100)
    file = folder / "history.sqlite"
    file.write_bytes(with_a_wrong_value(file.read_bytes()))
    status, rows, error = export(capsys, site_file)
    assert (status, len(rows)) == (1, 100)
    assert "The rest was exported" in error
