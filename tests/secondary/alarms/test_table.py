import ast
import re
import string
from pathlib import Path

import pytest

import gateway
from gateway.secondary.alarms.table import KINDS, UNKNOWN_KIND, condition, kind_of
from support.sites import ROOT


def slots(template):
    return {name for _, name, _, _ in string.Formatter().parse(template) if name}


def test_a_condition_has_the_released_key_and_text():
    assert condition("fuel", "diesel", litres=12.4) == {
        "fuel:diesel": 'Genset "diesel" has 12 l of fuel left. Refuel it.'
    }
    assert condition("command", "a:{b}", "on", case="refused", why="{no}") == {
        "command:a:{b}:on": 'Device "a:{b}" did not take the command on: {no}.'
    }


@pytest.mark.parametrize(
    ("arguments", "values"),
    [
        (["flood"], {}),
        (["low"], {}),
        (["grid", "north"], {}),
        (["fuel", "diesel"], {}),
        (["clock"], {}),
        (["grid"], {"case": "jumped"}),
    ],
)
def test_a_condition_that_is_not_in_the_table_fails(arguments, values):
    with pytest.raises(LookupError):
        condition(*arguments, **values)


def test_a_key_from_elsewhere_is_serious_and_for_the_technician():
    assert kind_of("fuel:a:b") is KINDS["fuel"] and kind_of("door-open") is UNKNOWN_KIND
    assert (UNKNOWN_KIND.severity, UNKNOWN_KIND.who) == ("serious", "technician")


def test_the_operators_texts_need_only_the_name():
    for name, kind in KINDS.items():
        used = slots(kind.title) | slots(kind.advice)
        assert used <= ({"name"} if kind.subject else set()) and not slots(kind.on_acknowledging), name


def test_the_manual_lists_every_kind():
    page = (ROOT / "docs/reference/alarms.md").read_text()
    assert set(re.findall(r"(?m)^\| `([a-z-]+)[:`]", page)) == set(KINDS)


def test_each_call_fits_its_row():
    """Some alarms are too rare for a test to raise, and a wrong call would fail only in the field."""
    checked = 0
    for path in Path(gateway.__file__).parent.rglob("*.py"):
        source = path.read_text()
        for call in ast.walk(ast.parse(source)) if "alarms.table import" in source else ():
            if not (isinstance(call, ast.Call) and ast.unparse(call.func) in ("condition", "alarm_text")):
                continue
            if not isinstance(call.args[0], ast.Constant):
                continue
            where, kind = f"{path}:{call.lineno}", KINDS[call.args[0].value]
            values = {keyword.arg: keyword.value for keyword in call.keywords}
            texts = kind.text if isinstance(kind.text, dict) else {None: kind.text}
            case = values.pop("case", ast.Constant(None))
            named = [node.value for node in ast.walk(case) if isinstance(node, ast.Constant)]
            assert len(call.args) - 1 == len(kind.subject), where
            for each in named or texts:
                assert slots(texts[each]) <= {"name", *map(str.lower, kind.subject[1:]), *values}, where
            checked += 1
    assert checked > 20
