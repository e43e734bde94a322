"""`mgw report` and `mgw simulate --report`."""

import json
import re
import shutil
from contextlib import closing
from dataclasses import replace
from html import unescape

import pytest
from msgspec import msgpack

from benchmarks.sync_support import write_fleet
from gateway.cli import main
from gateway.site.loader import load_site
from gateway.store.records import Sample
from gateway.store.store import Store
from gateway.sync.batches import pack_batch, unpack_batch
from gateway.tertiary.protocol.messages import REPORT
from gateway.tertiary.protocol.reports import report_of
from gateway.tertiary.service.database import open_database
from gateway.tertiary.service.overview import overview
from support.hydrogen_plc import LOW, NIGHT, plc
from support.sites import ROOT, START, bank, genset, known, load, make_series, pv, site_text, sun
from support.web import MARKUP, recorded_days


@pytest.fixture
def site(tmp_path):
    tables = {"pv": pv(), "battery": bank(), "genset": genset(tank_l=900), "load": load(scale=1.5)}
    path = tmp_path / "site.toml"
    path.write_text(site_text({"name": MARKUP}, {"horizon_h": 12}, **tables))
    return path


def mgw(*words):
    return main(list(map(str, words)))


def comparison(page):
    """By the first cell of each row."""
    text = page.read_text()
    assert MARKUP not in text and not re.search(r"<script|\bsrc=\"|@import|url\(|href=\"(?!data:)", text)
    rows = re.findall(r'<tr><th scope="row">(.*?)</th>(.*?)</tr>', text.partition("</table>")[0], re.S)
    return {unescape(first): re.findall("<td>(.*?)</td>", cells) for first, cells in rows}


def test_a_simulations_report_has_its_figures_and_changes_no_output(site, tmp_path, capsys):
    series, page = tmp_path / "series.csv", tmp_path / "report.html"
    assert mgw("synth", site, "--out", series, "--days", 1) == 0
    words = ["simulate", site, "--series", series, "--json", "--strategy", "cycle-charging"]
    capsys.readouterr()
    assert mgw(*words) == mgw(*words, "--report", page) == 0
    plain, reported = (json.loads(line) | {"run_s": 0} for line in capsys.readouterr().out.splitlines())
    rows = comparison(page)
    assert plain == reported and len(rows) == 3
    assert [float(cell) for cell in rows["Cycle charging"][:2]] == [
        round(plain[k], 1) for k in ("cost", "fuel_l")
    ]
    assert mgw(*words, "--report", series) == mgw(*words, "--report", tmp_path / "no" / "x.html") == 2


def test_a_stores_report_replays_the_strategies_around_a_gap(site, tmp_path, capsys):
    page = tmp_path / "report.html"
    assert mgw("report", site, "--out", page) == 2
    samples = recorded_days(load_site(site), make_series(120, 8, sun(5, 0.6)), START, 5)
    with closing(Store(tmp_path / "site.store", 10)) as store:
        store.append(samples[:420] + samples[430:])
    assert mgw("report", site, "--out", page, "--compare-days", 1) == 0
    rows = comparison(page)
    assert float(rows["As recorded"][1]) == pytest.approx(float(rows["Load following"][1]), rel=0.1)
    assert "from 2 March 2026 to 6 March 2026" in page.read_text()
    assert (
        mgw("report", site, "--out", page, "--language", "es", "--compare-days", 0, "--end", "2026-03-04")
        == 0
    )
    assert "del 2 de marzo de 2026 al 3 de marzo" in page.read_text()
    for start in ("2027-01-01", "1990-01-01"):
        capsys.readouterr()
        assert mgw("report", site, "--out", page, "--start", start) == 2
        assert "--start" in capsys.readouterr().err and "marzo" in page.read_text()


def test_sites_have_reports_at_their_coordinator(tmp_path):
    shutil.copy(ROOT / "tests/data/coordinator-format-1/fleet.sqlite", tmp_path)
    fleet, page = write_fleet(tmp_path), tmp_path / "report.html"
    with closing(open_database(fleet)) as database:
        for name, key in (("dark", "asset:village.kw"), ("logger", "meter.power_kw")):
            samples = [Sample(START + 3600 * hour, 3600, {key: 3.5}, seq=hour + 1) for hour in range(6)]
            database.store([(name, unpack_batch(pack_batch("a" * 32, "UTC", samples)))], {}, START)
    for name, label in (("dark", "Demand"), ("logger", "meter")):
        assert mgw("report", fleet.source, "--site", name, "--out", page) == 0
        assert f"{label}</dt><dd>21.0" in page.read_text()


def test_a_report_at_the_coordinator_shows_hydrogen(bench, tmp_path):
    plant, page = bench(plc(LOW), NIGHT, tick_s=60), tmp_path / "report.html"
    plant.run(3)
    situation, site = plant.gateway.last.outcome.situation, plant.gateway.site
    report = report_of(situation, known(site, make_series(24)), ())
    samples = [replace(s, seq=n + 1) for n, s in enumerate(recorded_days(site, NIGHT, START, 0.2))]
    fleet = write_fleet(tmp_path)
    with closing(open_database(fleet)) as database:
        batch = unpack_batch(pack_batch("a" * 32, "UTC", samples))
        database.store([("test", batch)], {("test", REPORT): (msgpack.encode(report), START)}, START)
        assert overview(fleet, database)["sites"]["test"]["hydrogen_pct"]["h2"] == pytest.approx(50, abs=1)
    assert mgw("report", fleet.source, "--out", page) == 0
    rows = comparison(page)
    assert (
        float(rows["As recorded"][-1].replace("\u2212", "-")) < 0 and "Hydrogen tank, %" in page.read_text()
    )


def test_a_cost_that_was_not_recorded_is_not_ranked_and_a_doubtful_clock_is_named(tmp_path, capsys):
    site, page = tmp_path / "site.toml", tmp_path / "report.html"
    site.write_text(site_text(grid={"import_kw": 20, "import_price_per_kwh": 0.2}, load=load()))
    for trusted in (False, True):
        values = {"asset:village.kw": 4.0, "asset:grid.kw": 4.0}
        with closing(Store(tmp_path / "site.store", 10)) as store:
            store.append([Sample(START + 3600 * hour, 3600, values, trusted) for hour in range(4)])
        assert mgw("report", site, "--out", page) == (0 if trusted else 2)
    assert "the clock was in doubt" in capsys.readouterr().err
    assert [cells[0] for cells in comparison(page).values()] == ["\u2013", "3.2", "3.2", "3.2"]
    assert page.read_text().count("As recorded") == 1 and "Diesel" not in page.read_text()


def test_a_cluster_has_a_report(tmp_path):
    series, page, folder = tmp_path / "series.csv", tmp_path / "report.html", ROOT / "config" / "cluster"
    assert mgw("synth", folder / "ford.toml", "--out", series, "--days", 2) == 0
    assert (
        mgw("simulate", folder / "coordinator.toml", "--series", series, "--days", 0.04, "--report", page)
        == 0
    )
    assert list(comparison(page)) == ["hill", "ford", "market"]
    assert page.read_text().count("<figure") == 3
