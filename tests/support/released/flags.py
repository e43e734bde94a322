"""The commands and flags of `mgw` and `mgw-card`, read from the parsers that their entry points build."""

import argparse
from contextlib import suppress
from unittest.mock import patch

from gateway.card.__main__ import main as card_main
from gateway.cli import main

PROGRAMS = {"mgw": main, "mgw-card": card_main}


class _ParserBuiltError(Exception):
    pass


def _parser(program, words):
    """The first parser that is asked to parse. The command does not run."""
    with (
        patch.object(
            argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=_ParserBuiltError
        ) as parse,
        suppress(_ParserBuiltError),
    ):
        PROGRAMS[program](words)
    return parse.call_args.args[0]


def _commands(parser):
    return next((a.choices for a in parser._actions if isinstance(a, argparse._SubParsersAction)), {})


def _facts(parser):
    positions = [action for action in parser._actions if not action.option_strings]
    required = [
        action.option_strings[-1] for action in parser._actions if action.option_strings and action.required
    ]
    yield f"needs {sum(action.required for action in positions)} arguments and the flags {sorted(required)}"
    for action in parser._actions:
        for name in action.option_strings or [f"argument {positions.index(action) + 1}"]:
            yield f"{name} takes {'no value' if action.nargs == 0 else 'a value'}"
            yield from (f"{name} may be {choice}" for choice in action.choices or ())
            if action.nargs in ("+", "*") or isinstance(action, argparse._AppendAction):
                yield f"{name} may be repeated"


def flag_facts(program):
    """By command line, such as "mgw plan"."""
    top = _parser(program, ["--help"])
    found = {program: set(_facts(top))}
    for name in _commands(top):
        parser = _parser(program, [name])
        found[f"{program} {name}"] = set(_facts(_commands(parser).get(name, parser)))
    return found
