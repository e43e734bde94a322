"""Facts about documents and tables, and their comparison with the release's."""

import functools
import io
import json
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from gateway.cli import main

RELEASE = Path(__file__).resolve().parents[2] / "data" / "release-0.1.0"
_TYPES = {bool: "boolean", int: "number", float: "number", str: "text", list: "list", dict: "object"}


@functools.cache
def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text(encoding="utf-8"))


def lost(released, today):
    """The released facts that no longer hold. Both arguments are facts by subject."""
    assert released and all(released.values()), "the record is empty"
    return [
        f"{subject}: {fact}"
        for subject, facts in released.items()
        for fact in facts
        if fact not in today.get(subject, ())
    ]


def shape(value, path="$"):
    """Every key path of a JSON document, alone and with its type. A null has no type."""
    facts = {path} if value is None else {path, f"{path}: {_TYPES[type(value)]}"}
    if isinstance(value, dict):
        facts.update(*(shape(inner, f"{path}.{key}") for key, inner in value.items()))
    elif isinstance(value, list):
        facts.update(*(shape(inner, f"{path}[]") for inner in value))
    return facts


def columns(csv_text):
    names = csv_text.lstrip("\ufeff").splitlines()[0].split(",")
    return {*names, f"{names[0]} is first"}


def mgw(*words, entry=main, statuses=(0,)):
    """Runs a command in this process, and returns its standard output."""
    out, errors = io.StringIO(), io.StringIO()
    # `mgw emulate` would keep this process's signal handlers.
    with redirect_stdout(out), redirect_stderr(errors), patch("signal.signal"):
        status = entry([str(word) for word in words])
    assert status in statuses, errors.getvalue()
    return out.getvalue()


def mgw_json(*words, **keys):
    return json.loads(mgw(*words, "--json", **keys))
