"""The voltage profile on the dashboard and in reports, held against the emulated feeder."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from gateway.analytics.voltage_profile import ProfileBuilder
from gateway.cli import main
from gateway.network.files import read_feeder
from gateway.web.i18n import Translator
from gateway.web.voltage import profile_chart
from support.sites import START, make_series, make_site, site_text
from support.web import served as served
from support.web import weak_feeder

QUICK = {"horizon_h": 6, "step_min": 60, "replan_min": 60}


def bus_rows(page):
    """Each bus's lowest, mean and highest voltage."""
    text = page.read_text().partition("Bus by bus")[2]
    rows = re.findall(r'<tr><th scope="row">(.*?)</th>(.*?)</tr>', text, re.S)
    return {bus: [float(cell) for cell in re.findall("<td>(.*?)</td>", cells)] for bus, cells in rows}


def test_the_profile_is_the_plants_in_the_api_the_history_and_the_report(served, tmp_path):
    tables = weak_feeder() | {"dispatch": QUICK}
    site = served(tables, make_series(72, 12), tick_s=300)
    site.run(60)
    plant, outlook = site.bench.rig.metered, site.outlook()
    assert site.get("api/v1/status")["network"]["voltage_pu"] == pytest.approx(plant.bus_voltage_pu, abs=3e-3)
    planned = dict(zip(outlook["voltage"]["buses"], outlook["voltage"]["mean_pu"], strict=True))
    assert planned == pytest.approx(plant.bus_voltage_pu, abs=0.015) and planned["school"] < 0.99
    lowest_pu, day = min(plant.bus_voltage_pu.values()), site.get("api/v1/history")
    assert day["network"]["low_pu"][3] == pytest.approx(lowest_pu, abs=3e-3)
    assert day["totals"]["loss_kwh"] == pytest.approx(site.bench.rig.ledger.loss_kwh, rel=0.25)
    assert "network_low_pu" in site.get("api/v1/history.csv") and 'pu{bus="mill"}' in site.get("metrics")
    site.bench.stop()
    site.bench.path.write_text(site_text(**tables))
    assert main(["report", str(site.bench.path), "--out", str(tmp_path / "report.html")]) == 0
    means = {bus: row[1] for bus, row in bus_rows(tmp_path / "report.html").items()}
    assert means == pytest.approx(plant.bus_voltage_pu, abs=5e-3)


def test_a_low_voltage_needs_attention(served, monkeypatch, capsys):
    site = served(weak_feeder(model="blind"), make_series(72, 24), tick_s=300)
    site.run(15)
    site.outlook()
    assert min(site.bench.rig.metered.bus_voltage_pu.values()) < 0.945
    assert "pu at bus mill to 1.000 pu at bus plant" in site.printed_status(monkeypatch, capsys)
    assert "Too low at “mill”" in site.get("") and "at “mill” has been too low" in site.get("")


def test_observe_mode_shows_only_what_is_metered(served):
    site = served(weak_feeder() | {"dispatch": {"strategy": "load-following"}}, tick_s=300, mode="observe")
    site.run(15)
    site.outlook()
    network, plant_pu = site.get("api/v1/status")["network"], site.bench.rig.metered.bus_voltage_pu
    assert network["voltage_pu"] == pytest.approx({bus: plant_pu[bus] for bus in ("plant", "mill")}, abs=3e-3)
    assert network["loss_kw"] is None and "Now, measured" in site.get("")


def test_a_simulations_report_names_the_worst_bus(tmp_path, capsys):
    site, series, page = (tmp_path / name for name in ("site.toml", "series.csv", "report.html"))
    site.write_text(site_text(**weak_feeder(model="blind") | {"dispatch": QUICK}))
    assert main(["synth", str(site), "--out", str(series), "--days", "1", "--mean-load-kw", "25"]) == 0
    capsys.readouterr()
    words = ["--series", str(series), "--report", str(page), "--json", "--strategy", "load-following"]
    assert main(["simulate", str(site), *words]) == 0
    ledger, rows = json.loads(capsys.readouterr().out), bus_rows(page)
    assert min(row[0] for row in rows.values()) == pytest.approx(ledger["min_voltage_pu"], abs=1e-4)
    assert max(row[2] for row in rows.values()) == pytest.approx(ledger["max_voltage_pu"], abs=1e-4)
    assert Translator("en").duration(3600 * ledger["outside_band_h"]) + " in all" in page.read_text()
    assert re.search("It was (low|high) at “mill”", page.read_text())


def test_a_long_feeder_makes_a_small_chart_that_hides_no_sag():
    few = read_feeder(make_site(network=weak_feeder()["network"])).buses
    names = tuple(f"pole {number}" for number in range(3000))
    survey = ProfileBuilder(replace(few, names=names, min_pu=np.full(3000, 0.95), max_pu=np.full(3000, 1.05)))
    voltage_pu = np.ones((3000, 3))
    voltage_pu[1234, 1], voltage_pu[:, 2] = 0.81, 0  # a sag, and then an outage
    survey.add(START + 600 * np.arange(3), np.full(3, 1 / 6), voltage_pu)
    profile = survey.profile()
    assert (profile.worst.bus, profile.worst.time_s) == ("pole 1234", START + 600)
    assert profile.outside_h == pytest.approx(1 / 6) and profile.mean_pu[0] == 1
    chart = profile_chart(Translator("en"), profile)
    assert len(chart) < 10_000 and ">80<" in chart
