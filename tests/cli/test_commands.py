"""The `mgw` command, as a user or an outside program sees it."""

import csv
import io
import json
import re
import shlex
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from gateway.cli import main
from gateway.site.loader import load_site
from support.sites import ROOT, bank, genset, load, pv, site_text

INPUTS = "site.toml --series series.csv"
RULE = f"simulate {INPUTS} --strategy load-following"


def write_site(**tables):
    village = {"pv": pv(peak_kw=10), "battery": bank(), "genset": genset(), "load": load()}
    place = {"longitude": -63, "timezone": "America/La_Paz"}
    Path("site.toml").write_text(site_text(**{"site": place} | village | tables))


def columns(path):
    header, *rows = csv.reader(Path(path).read_text(encoding="utf-8").splitlines())
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def folder():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.fixture
def mgw(tmp_path, monkeypatch, capsys):
    """Runs a command line beside site.toml and series.csv. Gives its output, or its one message."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(shlex.split(line)) == status
        out, err = capsys.readouterr()
        if not status:
            assert all(note.startswith("note: ") for note in err.splitlines())
            return out
        assert not out
        assert re.fullmatch(r"mgw: .+\n", err)
        return err

    write_site()
    run("synth site.toml --out series.csv --days 8 --mean-load-kw 8")
    return run


def test_init_suggests_a_next_command_that_works(mgw):
    suggested = mgw("init 'my site.toml'").split("run: mgw ")[1]
    assert "my site.toml is valid" in mgw(suggested)


def test_check_passes_a_doubtful_site_with_a_warning(mgw):
    write_site(battery=bank(soc_initial_pct=5))
    document = json.loads(mgw("check site.toml --json"))
    assert document["ok"]
    assert f"warning: {document['warnings'][0]}" in mgw("check site.toml")


def test_plan_json_has_the_contracts_keys_and_signs(mgw):
    plan = json.loads(mgw(f"plan {INPUTS} --start 2026-01-02 --json"))
    assert plan["solve_s"] > 0
    assert plan["time"] == [f"2026-01-02T{hour:02}:00:00-04:00" for hour in range(24)]
    assert plan["unserved_kw"] == [0] * 24
    kw = {name: np.array(asset["kw"]) for name, asset in plan["assets"].items()}
    assert kw["village"] == pytest.approx(np.array(columns("series.csv")["load_kw"][24:48], dtype=float))
    assert kw["array"] + kw["bank"] + kw["diesel"] == pytest.approx(kw["village"], abs=1e-4)
    drawn_kwh = np.where(kw["bank"] > 0, kw["bank"] / 0.95, kw["bank"] * 0.95)
    assert plan["assets"]["bank"]["soc_pct"] == pytest.approx(60 - drawn_kwh.cumsum(), abs=1e-3)
    fuel_l = (1.6 * (kw["diesel"] > 0) + 0.25 * kw["diesel"]).sum()
    assert fuel_l > 0
    assert plan["cost"] == pytest.approx(fuel_l + plan["starts"] + 0.02 * kw["bank"].clip(0).sum())


@pytest.mark.parametrize(("horizon_h", "day"), [(24, r"\w{3}"), (168, r"\w{3} \d\d Jan")])
def test_plan_says_when_and_why_a_genset_runs(mgw, horizon_h, day):
    write_site(dispatch={"horizon_h": horizon_h})
    time = rf"{day} \d\d:00"
    assert re.search(rf'"diesel" runs {time} to {time} on .* run empty by {time}\.', mgw(f"plan {INPUTS}"))


@pytest.mark.parametrize(
    ("diesel", "words"),
    [
        (genset(min_kw=20), "too small for any genset's min_kw"),
        (genset(min_kw=0, quiet_hours=["23:00-05:00"], quiet_strict=True), "strict quiet hours"),
        (genset(tank_l=100, fuel_initial_l=0), "No genset can run then"),
        (genset(min_kw=0, start_cost=10_000), "costs less than starting a genset"),
    ],
)
def test_plan_says_why_load_is_shed_beside_an_idle_genset(mgw, diesel, words):
    write_site(battery=[], genset=diesel)
    assert words in mgw(f"plan {INPUTS}")


def test_plan_writes_a_large_shortfall_in_plain_digits(mgw):
    write_site(load=load(scale=100))
    assert re.search(r"goes without \d\d,\d{3} kWh", mgw(f"plan {INPUTS}"))


def test_simulate_json_and_the_trace_tell_one_story(mgw):
    write_site(dispatch={"replan_min": 30}, genset=genset(rated_kw=6))
    result = json.loads(mgw(f"{RULE} --start 2026-01-02 --days 2 --trace trace.csv --json"))
    trace = columns("trace.csv")
    assert list(trace) == [
        "time",
        "unserved_kw",
        "array_kw",
        "bank_kw",
        "diesel_kw",
        "village_kw",
        "bank_soc_pct",
    ]
    times = trace.pop("time")
    assert times[0] == "2026-01-02T00:00:00-04:00"
    assert np.diff([datetime.fromisoformat(time).timestamp() for time in times]).tolist() == [1800] * 95
    unserved, array, battery, diesel, served, soc = np.array(list(trace.values()), dtype=float)
    assert array + battery + diesel == pytest.approx(served, abs=1e-6)
    assert soc[0] == pytest.approx(60 - battery[0] / 2 / 0.95)
    assert min(result["fuel_l"], result["unserved_kwh"]) > 0
    assert result["fuel_l"] == pytest.approx((1.6 * (diesel > 0) + 0.25 * diesel).sum() / 2)
    assert result["starts"] == (np.diff(np.sign(diesel), prepend=0) > 0).sum()
    assert result["unserved_kwh"] == pytest.approx(unserved.sum() / 2)
    sun_kw = 10 * np.array(columns("series.csv")["pv_kw_per_kwp"][24:72], dtype=float)
    assert result["curtailed_kwh"] == pytest.approx(sun_kw.sum() - array.sum() / 2, abs=1e-5)
    wear = 0.02 * battery.clip(0).sum() / 2
    assert result["cost"] == pytest.approx(
        result["fuel_l"] + result["starts"] + wear + 5 * result["unserved_kwh"]
    )


def test_compare_prints_what_each_strategy_gives_alone(mgw):
    _, _, header, *rows = mgw(f"simulate {INPUTS} --days 0.5 --compare").splitlines()
    costs = dict(zip(header.split(), rows[0].split()[1:], strict=True))
    assert {"optimal", "perfect", "load-following", "cycle-charging"} <= set(costs)
    alone = {s: json.loads(mgw(f"simulate {INPUTS} --days 0.5 --strategy {s} --json")) for s in costs}
    assert costs == {strategy: f"{result['cost']:.2f}" for strategy, result in alone.items()}
    for label in ("litres", "starts", "run hours", "unserved", "curtailed", "SoC spread"):
        assert any(label in row for row in rows)
    extra_kwh = alone["optimal"]["stored_change_kwh"] - alone["load-following"]["stored_change_kwh"]
    assert f"It left {extra_kwh:.1f} kWh more in the batteries." in rows[-1]


def test_net_cost_credits_what_the_bank_could_give_at_the_price_of_diesel(mgw):
    result, site = json.loads(mgw(f"simulate {INPUTS} --days 0.5 --json")), load_site("site.toml")
    (bank,), (diesel,) = site.battery, site.genset
    per_kwh = diesel.fuel_price_per_l * (diesel.fuel_l_per_kwh + diesel.fuel_idle_l_per_h / diesel.rated_kw)
    credit = result["stored_change_kwh"] * bank.discharge_efficiency * per_kwh
    assert abs(credit) > 1 and result["net_cost"] == pytest.approx(result["cost"] - credit)


def test_compare_calls_a_draw_a_draw(mgw):
    write_site(battery=[], genset=[], grid={"import_kw": 50, "import_price_per_kwh": 0.2})
    assert mgw(f"simulate {INPUTS} --days 0.25 --compare").endswith("optimal cost the same.\n")


def test_the_set_point_option_reaches_the_controller(mgw):
    line = f"simulate {INPUTS} --days 3 --strategy cycle-charging --json --cycle-charge-soc-pct"
    assert json.loads(mgw(f"{line} 30"))["starts"] > json.loads(mgw(f"{line} 90"))["starts"]


def test_notes_stay_out_of_the_json(mgw, capsys):
    lines = Path("series.csv").read_text().splitlines()
    Path("series.csv").write_text("\n".join(lines[:30] + lines[31:48]) + "\n")
    assert main(f"{RULE} --days 5 --json".split()) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["repairs"][0] in err
    assert "of the 5 days asked for" in err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "mgw --help"),
        ("plna", "invalid choice"),
        ("plan site.toml", "--series"),
        ("check absent.toml --json", "absent.toml: cannot be read"),
        ("check series.csv", "line 1"),
        ("plan site.toml --series site.toml", "no header row"),
        (f"plan {INPUTS} --start soon", '--start: the time "soon"'),
        (f"plan {INPUTS} --start 2030-01-01 --json", "series.csv: runs from 2026-01-01"),
        (f"plan {INPUTS} --start 02/01/2026", "--date-order"),
        (f"simulate {INPUTS} --days 0", "--days"),
        (f"simulate {INPUTS} --days nan", "--days"),
        (f"simulate {INPUTS} --strategy best", "load-following"),
        (f"{RULE} --cycle-charge-soc-pct 50", "no effect"),
        (f"{RULE} --trace absent/trace.csv", "cannot be written"),
        (f"{RULE} --trace series.csv", "is an input"),
        (f"{RULE} --trace ./site.toml", "is an input"),
        ("synth site.toml --out site.toml", "is an input"),
        ("synth site.toml --out site.toml --force", "is an input"),
        ("synth site.toml --out series.csv", "--force"),
        ("init", "--force"),
    ],
)
def test_bad_input_gives_status_2_and_one_message_and_changes_no_file(mgw, line, words):
    before = folder()
    assert words in mgw(line, status=2)
    assert folder() == before


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_not_overwritten_under_another_name(mgw, link):
    link(Path("alias.csv"), "series.csv")
    assert "is an input" in mgw(f"{RULE} --trace alias.csv", status=2)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_run_that_is_cut_short_gives_status_1_and_keeps_the_old_trace(mgw, monkeypatch, error):
    def fail(*_):
        raise error

    Path("trace.csv").write_text("old")
    before = folder()
    monkeypatch.setattr("gateway.cli.trace.Trace.add", fail)
    mgw(f"{RULE} --trace trace.csv", status=1)
    assert folder() == before


def test_names_are_not_written_as_formulas(mgw):
    write_site(
        pv=pv(name="=1+1"), battery=bank(name='@a,"b'), genset=genset(name="-发电机"), load=load(column="+kw")
    )
    mgw("synth site.toml --out series.csv --days 1 --force")
    assert "'+kw" in columns("series.csv")
    mgw(f"{RULE} --trace trace.csv")
    assert {"'=1+1_kw", "'@a,\"b_kw", "'@a,\"b_soc_pct", "'-发电机_kw"} <= set(columns("trace.csv"))


def test_synth_takes_the_date_order_that_it_asks_for(mgw):
    line = "synth site.toml --out new.csv --start 01/02/2026"
    assert "--date-order dmy" in mgw(line, status=2)
    mgw(f"{line} --date-order dmy")
    assert columns("new.csv")["time"][0] == "2026-02-01T00:00:00-04:00"


def test_synth_keeps_the_digits_of_a_tiny_load(mgw):
    mgw("synth site.toml --out tiny.csv --days 8 --mean-load-kw 0.001")
    usual, tiny = (np.array(columns(name)["load_kw"], dtype=float) for name in ("series.csv", "tiny.csv"))
    assert tiny == pytest.approx(usual / 8000, rel=0.005)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(mgw, monkeypatch, terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream := Stream())
        assert "cost" in json.loads(mgw(f"{RULE} --days 1 --json"))
    assert "% |" in stream.getvalue() if terminal else stream.getvalue() == ""


@pytest.mark.parametrize(
    ("line", "solver"), [("--help", False), ("check site.toml", False), (f"plan {INPUTS}", True)]
)
def test_only_planning_loads_the_solver(mgw, monkeypatch, line, solver):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    command = [sys.executable, "-X", "importtime", "-m", "gateway.cli", *line.split()]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert ("cvxopt" in imports) == solver
