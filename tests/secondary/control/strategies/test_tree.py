"""Training the tree controller, its file and its rules; and the commands for all three controllers."""

import json
import os
import random
import re
import shlex
import subprocess
from dataclasses import replace as changed
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from firmware_bridge.portable import tree
from firmware_bridge.portable.controller import wishes
from firmware_bridge.portable.signals import inputs, is_wanted
from gateway.cli import main
from gateway.cli.commands.controller import BOARD_LISTS
from gateway.cli.node_hosts import HEAP
from gateway.common.errors import InputError, PlanningError
from gateway.forecast.forecast import Forecast, Timeline
from gateway.secondary.control.planning import optimise_in_time
from gateway.secondary.control.strategies.inputs import plant_figures
from gateway.secondary.control.strategies.loader import with_tree
from gateway.secondary.control.strategies.training_data import TrainingDay
from gateway.secondary.control.strategies.tree_file import encoded, read_model
from gateway.secondary.control.strategies.tree_fit import fit_outputs
from gateway.secondary.control.strategies.tree_text import model_text
from gateway.secondary.control.strategies.tree_trainer import TreeTrainer
from gateway.series.power import site_power
from gateway.site.controllers import TREE_KINDS, Controller
from gateway.site.loader import load_site
from plant_emulator.village import synthetic_village
from support.controllers import random_readings, random_rules, random_trees
from support.hydrogen import tank
from support.micropython import MICROPYTHON, needs_micropython
from support.sites import (
    ROOT,
    START,
    bank,
    genset,
    load,
    make_series,
    make_site,
    pv,
    simulate,
    site_text,
    sun,
)
from support.tariffs import TARIFF
from support.trees import DAY, model_of

PLANT = {"pv": pv(peak_kw=15), "battery": bank(), "genset": genset(), "load": load()}
EVERY_LEVER = PLANT | {"hydrogen": tank(), "grid": TARIFF}
PINNED = ROOT / "tests/data/tree-format-1.json"


def taught(site, series, days):
    line = Timeline(START, 3600, 24 * days)
    trainer = TreeTrainer(site, optimise_in_time)
    return trainer, Forecast.known(line, site_power(site, series).window(START, 3600, line.steps))


def test_every_kind_beats_load_following_on_days_it_has_not_seen():
    site = make_site(dispatch={"strategy": "tree"}, **PLANT)
    series, training_days = synthetic_village(site, START, 20, 3, 8), {}
    following = simulate(
        make_site(dispatch={"strategy": "load-following"}, **PLANT), series, START + 10 * DAY
    )
    for kind in TREE_KINDS:
        trainer, history = taught(replace(site, controller=Controller(tree_kind=kind)), series, 10)
        trainer.training_days = training_days
        model, training_days = trainer.learn(history), trainer.training_days
        assert (len(model.outputs["genset"]) == 1) == (kind == "single")
        run = simulate(with_tree(site, model), series, START + 10 * DAY)
        assert run.ledger.unserved_kwh == 0
        assert run.ledger.cost < 0.93 * following.ledger.cost, kind


def test_a_tree_learns_when_a_tariff_is_cheap():
    plant = {"battery": bank(), "load": load(), "grid": TARIFF}
    site = make_site(dispatch={"strategy": "tree"}, **plant)
    series = synthetic_village(site, START, 10, 3, 8)
    run, following = (
        simulate(own, series, START + 8 * DAY)
        for own in (site, make_site(dispatch={"strategy": "load-following"}, **plant))
    )
    assert run.ledger.cost < 0.9 * following.ledger.cost
    assert (run.kw["bank"][np.arange(48) % 24 >= 6] > -1e-6).all()


def test_with_no_model_it_learns_from_the_past_alone():
    site = make_site(dispatch={"strategy": "tree"}, **PLANT)
    series, row = synthetic_village(site, START, 10, 3, 8), 24 * 8 + 12
    later = {name: np.append(values[:row], 1.5 * values[row:]) for name, values in series.columns.items()}
    first, second = (simulate(site, s, START + 5 * DAY) for s in (series, changed(series, columns=later)))
    assert first.ticks[: row - 120] == second.ticks[: row - 120]
    hours = sum(bool(tick.untrained) for tick in first.ticks)
    assert 24 < hours < 72 and not any(tick.untrained for tick in first.ticks[hours:])
    bands = simulate(make_site(dispatch={"strategy": "hysteresis"}, **PLANT), series, START + 5 * DAY)
    assert first.kw["diesel"][:hours] == pytest.approx(bands.kw["diesel"][:hours])
    assert first.kw["diesel"][hours:] != pytest.approx(bands.kw["diesel"][hours:])


def test_gaps_are_not_history_and_a_broken_planner_is_given_up():
    site, tries = make_site(**PLANT), []
    trainer, history = taught(site, synthetic_village(site, START, 12, 3, 8), 12)

    def fail(problem):
        tries.append(problem)
        raise PlanningError("broken")

    with pytest.raises(PlanningError):
        TreeTrainer(site, fail).learn(history)
    assert len(tries) == 3
    history.scenarios_kw["village"][0, np.arange(288) % 24 > 15] = np.nan
    assert trainer.learn(history) is None


def test_the_printed_rules_say_what_the_tree_does():
    dice, site = random.Random(2), make_site(**EVERY_LEVER)
    model = model_of(site, random_trees(dice, depth=5, count=1, wildest=10**5)["outputs"])
    rules = re.findall(r"^if (.+) then (\w+) (?:is|=) (\S+)$", model_text(model, "UTC"), re.MULTILINE)
    tests = [compile(when.replace(" is ", " == "), "", "eval") for when, _, _ in rules]
    for _ in range(40):
        now = inputs(plant_figures(site), random_readings(dice))
        said = [
            rule[1:] for rule, test in zip(rules, tests, strict=True) if eval(test, {"yes": 1, "no": 0}, now)
        ]
        values = [tree.SCALE * now[name] for name in tree.FEATURES]
        done = {name: tree.walk(trees, values) for name, trees in model.outputs.items()}
        assert sorted(name for name, _ in said) == sorted(done)
        for name, word in said:
            assert (word == "on") == is_wanted(done, name) if word.isalpha() else float(word) == done[name]


def test_trees_neither_spill_a_surplus_nor_drain_the_batteries_into_hydrogen():
    site = make_site(dispatch={"strategy": "tree"}, **PLANT | {"pv": pv(), "hydrogen": tank()})
    series = make_series(48, 6, sun(2, [1, 0]))
    never, always = (
        simulate(with_tree(site, model_of(site, {"electrolyser": [vote], "fuel_cell": [0]})), series)
        for vote in (0, 100_000)
    )
    assert never.kw["h2"].min() < 0 < never.kw["h2"].max()
    assert (never.soc_pct["h2"][never.running["diesel"]] < 5).all()
    assert (always.kw["h2"] < 0).sum() > (never.kw["h2"] < 0).sum()
    assert (always.kw["h2"][18:] >= 0).all()


def test_a_stored_model_of_format_1_still_decides_the_same():
    site = make_site(**PLANT)
    model = read_model(PINNED, site)
    assert encoded(model) == PINNED.read_text()
    assert model_text(model, "UTC") == PINNED.with_suffix(".txt").read_text()
    assert " ".join(tree.FEATURES).startswith(
        "soc_pct battery_pct battery_h hydrogen_pct load_kw renewable_kw net_kw cover_pct hour price_pct "
        "genset_on electrolyser_on fuel_cell_on grid_up curtailed"
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"format": 2, "new": 1}, "not in format 1"),
        ({"plant": {"pv_kw": 16}}, "another plant, with pv_kw = 16 where site.toml has 15"),
        ({"outputs": {"genset": [[99, 0, 0, 0]]}}, "no known input"),
        ({"outputs": {"genset": [[0, 0, 0]]}}, "neither a leaf nor a split"),
        ({"outputs": {"genset": [1.5]}}, "neither a leaf nor a split"),
        ({"outputs": {"genset": [10**400]}}, "not a model"),
        ({"outputs": {"load": [0]}}, "output is unknown"),
        ({"until_s": 10**18}, "not a model"),
        ("[" * 100_000, "not a model"),
        ('{"format": 1, "outputs": {"genset": ' + "[" * 100_000, "not a model"),
        (PINNED.read_text()[:200], "not a model"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_model_that_cannot_be_used_is_refused(keys, words, tmp_path):
    text = keys if isinstance(keys, str) else json.dumps(json.loads(PINNED.read_text()) | keys)
    (tmp_path / "m.json").write_text(text)
    with pytest.raises(InputError, match=words):
        read_model(tmp_path / "m.json", make_site(**PLANT))


@pytest.fixture
def mgw(tmp_path, monkeypatch, capsys):
    """Runs a command line on a site with these tables. Gives its output and its messages."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0, **tables):
        Path("site.toml").write_text(site_text(**PLANT | tables))
        assert main(shlex.split(line)) == status
        return capsys.readouterr()

    run("synth site.toml --out series.csv --start 2026-03-02 --days 9 --mean-load-kw 8")
    return run


SIMULATE, TRAIN = "simulate site.toml --series series.csv --json", "train site.toml --series series.csv"


def test_train_writes_the_model_that_the_site_names(mgw):
    named = {"controller": {"model": "m.json"}, "dispatch": {"strategy": "tree"}}
    assert "`mgw train` writes it" in mgw("check site.toml", 2, **named).err
    printed = mgw(f"{TRAIN} --days 7", **named).out
    assert "then genset is on" in printed and "on days held out" in printed
    assert printed.startswith(mgw("controller site.toml", **named).out)
    assert "warning: [controller]" not in mgw("check site.toml", **named).out
    seen, unseen = (mgw(f"{SIMULATE} --days 1 --start 2026-03-{day}", **named) for day in ("03", "10"))
    assert "trained on some of these days" in seen.err and not unseen.err
    assert json.loads(seen.out)["ticks_untrained"] == 0
    assert "another plant" in mgw(SIMULATE, 2, battery=bank(capacity_kwh=90), **named).err
    assert "hysteresis stood in for the tree for 1 days" in mgw(f"{SIMULATE} --days 1 --strategy tree").err
    before = Path("m.json").read_text()
    assert "too little history" in mgw(f"{TRAIN} --days 5", 2, **named).err
    assert Path("m.json").read_text() == before


def test_a_copy_of_the_rules_can_be_edited(mgw):
    def cost(more=""):
        return json.loads(mgw(f"{SIMULATE} --days 3 --strategy fuzzy {more}").out)["cost"]

    copy = mgw("controller site.toml --strategy fuzzy").out
    Path("r.txt").write_text(copy)
    assert cost("--rules r.txt") == cost()
    Path("r.txt").write_text(copy.replace("triangle 90 100 110", "triangle 40 50 60"))
    assert cost("--rules r.txt") > cost()
    Path("r.txt").write_text(copy + "if sun is up then genset is off\n")
    message = mgw("check site.toml", 2, controller={"rules": "r.txt"}).err
    assert f"r.txt, line {copy.count(chr(10)) + 1}:" in message


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{TRAIN} --trees 5", "no effect on a single tree"),
        (f"{TRAIN} --out series.csv", "is an input"),
        ("train site.toml", "holds no store"),
        (f"{SIMULATE} --strategy hysteresis --model m.json", "no effect unless tree"),
        ("controller site.toml", "Name one with --strategy"),
        ("controller site.toml --strategy tree", "no trained tree"),
        ("controller site.toml --strategy fuzzy --board .", "holds other files"),
    ],
)
def test_a_command_that_cannot_work_says_why(mgw, line, words):
    assert words in mgw(line, 2).err


def fullest(site, kind):
    """Trees fit_outputs on noise use every split that their kind's defaults allow."""
    dice = np.random.default_rng(0)
    y = np.where(dice.random((3000, 4)) < 0.5, np.nan, dice.uniform(0, 100, (3000, 4)))
    training_day = TrainingDay(0, dice.uniform(0, 50, (3000, len(tree.FEATURES))), y)
    return model_of(
        site, fit_outputs(replace(site, controller=Controller(tree_kind=kind)), [training_day]), kind
    )


@needs_micropython
@pytest.mark.parametrize("case", ["hysteresis", "fuzzy", "own rules", *TREE_KINDS])
def test_a_board_decides_as_the_gateway_does(mgw, case):
    dice, tables = random.Random(5), EVERY_LEVER | {"controller": {"grid_charge_soc_pct": 80}}
    mgw("check site.toml", **tables)
    Path("r.txt").write_text(random_rules(dice, 125)[0])
    if case in TREE_KINDS:
        Path("m.json").write_text(encoded(fullest(load_site("site.toml"), case)))
    words = {"own rules": "fuzzy --rules r.txt"} | dict.fromkeys(TREE_KINDS, "tree --model m.json")
    assert not mgw(f"controller site.toml --board board --strategy {words.get(case, case)}", **tables).err
    text, readings = Path("board/controller.json").read_text(), [random_readings(dice) for _ in range(100)]
    assert text.count("[") <= BOARD_LISTS
    done = subprocess.run(
        [MICROPYTHON, "-X", f"heapsize={HEAP}", ROOT / "tests/support/micropython_scripts/controller.py"],
        input="".join(json.dumps(each) + "\n" for each in readings),
        capture_output=True,
        text=True,
        cwd="board",
        env=os.environ | {"MICROPYPATH": str(Path("board").absolute())},
        timeout=60,
        check=False,
    )
    assert done.returncode == 0, done.stdout[-300:] + done.stderr
    theirs = [json.loads(line) for line in done.stdout.splitlines()]
    assert theirs == [pytest.approx(wishes(json.loads(text), each), abs=1e-9) for each in readings]
    assert len({str(each) for each in theirs}) > 3


def test_controller_says_why_it_has_no_level_or_cannot_write(mgw):
    assert "No level acts here" in mgw("controller site.toml --strategy hysteresis", battery=[]).out
    assert "cannot be written" in mgw("controller site.toml --strategy fuzzy --board site.toml/board", 2).err
