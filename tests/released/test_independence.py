"""Tests share code only through tests/support/."""

import re

from support.sites import ROOT

IMPORTS_A_TEST = re.compile(r"(?m)^\s*(?:from +[\w.]*\btest_|import +.*\btest_|from +\S+ +import +.*\btest_)")


def test_no_test_module_is_imported():
    for line in (
        "from test_a import b",
        "  import web.test_a",
        "from . import b, test_a",
        "from .test_a import b",
    ):
        assert IMPORTS_A_TEST.search(line)
    paths = list((ROOT / "tests").rglob("*.py"))
    assert paths and [path for path in paths if IMPORTS_A_TEST.search(path.read_text(encoding="utf-8"))] == []
