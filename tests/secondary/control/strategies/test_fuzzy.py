"""The fuzzy controller's rule base and inference."""

import random

import numpy as np
import pytest

from firmware_bridge.portable import fuzzy
from firmware_bridge.portable.signals import FLAGS, LEVERS
from gateway.common.errors import InputError
from gateway.secondary.control.strategies.rule_base import (
    built_in_rules,
    built_in_text,
    parse_rules,
    rules_text,
)
from support.controllers import OUTPUTS, SPANS, random_rules

LOW = "battery_pct low = falls 10 30\n"
RULE = "if battery_pct is low then genset is on\n"


def random_inputs(dice):
    return {name: dice.uniform(*span) for name, span in SPANS.items()} | {
        f: dice.randint(0, 1) for f in FLAGS
    }


def test_a_worked_example():
    text = LOW + "genset_pct half = trapezoid 40 40 60 60\ngenset_pct full = trapezoid 90 90 100 100\n"
    text += "if battery_pct is low then genset_pct is full\nif battery_pct is not low then genset_pct is half"
    # Blocks of 10 x 0.75 at 95 and of 20 x 0.25 at 50.
    assert fuzzy.wishes(parse_rules(text, "r"), {"battery_pct": 15}) == {"genset_pct": pytest.approx(77)}
    assert fuzzy.wishes(parse_rules(LOW + RULE, "r"), {"battery_pct": 30}) == {}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(4))
def test_inference_agrees_with_scikit_fuzzy(seed):
    judge = pytest.importorskip("skfuzzy", reason="scikit-fuzzy is absent")
    dice, universe = random.Random(seed), np.linspace(-50, 150, 1001)
    text, terms, rules = random_rules(dice, 40)
    terms |= {
        (lever, word): [n - 50, n, n, n + 50] for lever in LEVERS for word, n in (("off", 0), ("on", 100))
    }
    base, compared = parse_rules(text, "r"), 0

    def holds(now, variable, negated, term):
        if variable in FLAGS:
            return float((now[variable] == (term == "yes")) != negated)
        degree = judge.trapmf(np.array([now[variable]]), terms[variable, term])[0]
        return 1 - degree if negated else degree

    for _ in range(8):
        now = random_inputs(dice)
        sets = {output: np.zeros_like(universe) for output in OUTPUTS}
        for cases, output, term in rules:
            strength = max(min(holds(now, *clause) for clause in case) for case in cases)
            sets[output] = np.fmax(
                sets[output], np.fmin(strength, judge.trapmf(universe, terms[output, term]))
            )
        theirs = {name: judge.defuzz(universe, cut, "centroid") for name, cut in sets.items() if cut.any()}
        assert fuzzy.wishes(base, now) == pytest.approx(theirs, abs=0.05)
        compared += len(theirs)
    assert compared > 30


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "rules: has no rule"),
        (LOW + "\n# note\nif batery_pct is low then genset is on", "line 4: .*nearest is battery_pct"),
        (LOW + "if battery_pct is lo then genset is on", "line 2: .*nearest is low"),
        (LOW + "if hour is low then genset is on", "line 2: hour has no terms"),
        (LOW + "if battery_pct is low then hour is low", "line 2: .*not an output"),
        (LOW + "if genset is on then genset is on", "line 2: .*nearest is genset_on"),
        (LOW + "if battery_pct is low\nthen genset is on", 'line 2: .*one "then"'),
        (LOW + "if battery_pct is low and then genset is on", "line 2: .*NAME is TERM"),
        (LOW + "if battery_pct < 5 then genset is on", "line 2: .*NAME is TERM"),
        (LOW + "if (battery_pct is low) then genset is on", "line 2: .*no brackets"),
        (LOW + "if battery_pct is low then genset is not on", 'line 2: .*"not"'),
        (LOW + LOW + RULE, "line 2: .*already has"),
        (RULE + "battery_pct low = falls 30 10", "line 2: .*must not fall"),
        (RULE + "battery_pct low = falls 10", "line 2: falls takes 2"),
        (RULE + "battery_pct low = falls nan inf", "line 2: .*not a number"),
        (RULE + "battery_pct low = falls 1 1e999", "line 2: .*too large"),
        (RULE + "battery_pct low = falls 1 1,000", "line 2: .*two ways"),
        (RULE + "genset_pct full = rises 1 2", "line 2: a power needs"),
        (RULE + "genset_pct full = triangle 5 5 5", "line 2: a power needs"),
        (RULE + "genset big = triangle 1 2 3", "line 2: genset is only off or on"),
        ("My rules\n" + LOW + RULE, "line 1: .*Start a comment with #"),
        ("some new syntax\nformat 2", "line 2: this mgw reads only"),
        (LOW + RULE * 201, "line 202: the limit is 200"),
    ],
    ids=lambda value: value[-30:],
)
def test_an_error_names_its_line(text, words):
    with pytest.raises(InputError, match=words):
        parse_rules(text, "rules")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_rules_read_alike_however_they_were_typed(encoding, tmp_path):
    text = built_in_text().upper().replace("FALLS 2 8", "FALLS\t2,0, 8").replace(" IS ON", "\xa0IS ON.")
    (tmp_path / "r.txt").write_bytes(("# Año\n" + text).replace("\n", "\r\n").encode(encoding))
    assert parse_rules(rules_text(tmp_path / "r.txt"), "r") == built_in_rules()


def test_a_mangled_rule_base_is_refused_or_works():
    dice, words, worked = random.Random(0), built_in_text().split(" "), 0
    for _ in range(150):
        mangled = list(words)
        mangled[dice.randrange(len(words))] = dice.choice([*dice.sample(words, 4), "", "\n", "-1e9", "="])
        try:
            base = parse_rules(" ".join(mangled), "r")
        except InputError as error:
            assert ", line " in str(error)
            continue
        worked += 1
        assert np.isfinite(list(fuzzy.wishes(base, random_inputs(dice)).values())).all()
    assert 10 < worked < 140
