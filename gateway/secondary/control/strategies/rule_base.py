"""Parses a fuzzy rule base. An error names the line and the fix."""

import re
import unicodedata
from collections.abc import Collection
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from firmware_bridge.portable.signals import FLAGS, INPUTS, LEVERS, POWERS
from firmware_bridge.suggestions import suggestion
from gateway.common.errors import InputError
from gateway.common.textfile import read_text
from gateway.site.decoding import shown

FORMAT = 1
MOST_RULES, MOST_TERMS, _MOST_CONDITIONS, _MOST_OUTPUT_TERMS = 200, 120, 12, 9
_FARTHEST, _ENDLESS = 1e9, 1e30
_READ, _SET = (*INPUTS, *FLAGS), (*LEVERS, *POWERS)
_SHAPES = {"falls": 2, "rises": 2, "triangle": 3, "trapezoid": 4}
_KEYWORDS = ("if", "is", "not", "and", "or", "then", "always")
_BUILT_IN: dict[tuple[str, str], list[float]] = {
    **{(flag, word): [n - 0.5, n, n, n + 0.5] for flag in FLAGS for n, word in enumerate(("no", "yes"))},
    **{(lever, word): [n - 50, n, n, n + 50] for lever in LEVERS for n, word in ((0, "off"), (100, "on"))},
}
_RULE = '"if battery_pct is low and grid_up is no then genset is on"'
_TERM = '"battery_pct low = falls 10 30"'


def built_in_text() -> str:
    """Return the text of the default rule base."""
    return resources.files(__package__).joinpath("fuzzy.txt").read_text(encoding="utf-8")


@cache
def built_in_rules() -> dict[str, Any]:
    """Return the default rule base, parsed."""
    return parse_rules(built_in_text(), "the built-in rules")


def rules_text(path: Path) -> str:
    """Return the text of a rule file. Raises InputError."""
    return read_text(path, limit_mb=1)


def parse_rules(text: str, source: str) -> dict[str, Any]:
    """Return the terms and rules as firmware_bridge.portable.fuzzy takes them. Raises InputError."""
    lines = [(number, words) for number, line in enumerate(text.split("\n"), 1) if (words := _words(line))]
    base = _Builder()
    # The format comes first, then the terms, wherever they stand.
    for number, words in sorted(lines, key=lambda line: (line[1][0] != "format", _is_rule(line[1]))):
        try:
            base.add(words)
        except ValueError as error:
            raise InputError(f"{source}, line {number}: {error}.") from None
    if not base.rules:
        raise InputError(f"{source}: has no rule. Write one such as {_RULE}.")
    return {"terms": base.used, "rules": base.rules}


def _words(line: str) -> list[str]:
    line = unicodedata.normalize("NFKC", line.partition("#")[0]).casefold().replace("\u2212", "-")
    line = "".join(letter for letter in line if unicodedata.category(letter) != "Cf")
    return re.sub(r",(?!\d)|;|\.\s*$", " ", line).replace("=", " = ").split()


def _is_rule(words: list[str]) -> bool:
    return words[0] in ("if", "always") or "then" in words


def _split(words: list[str], at: str) -> list[list[str]]:
    parts: list[list[str]] = [[]]
    for word in words:
        if word == at:
            parts.append([])
        else:
            parts[-1].append(word)
    return parts


def _check_known(word: str, known: Collection[str], what: str) -> None:
    if word not in known:
        raise ValueError(f"{shown(word)} is not {what}. {suggestion(word, known, 0.7)}")


def _number(word: str) -> float:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", word):
        raise ValueError(f"{word} could be read two ways. Use a decimal point and no thousands separator")
    if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?", word[:41]) or len(word) > 40:
        raise ValueError(f"{shown(word)} is not a number. Write numbers without units, with spaces between")
    if abs(value := float(word.replace(",", "."))) > _FARTHEST:
        raise ValueError(f"{word} is too large; the limit is {_FARTHEST:,.0f}")
    return value


def _corners(shape: str, words: list[str], *, output: bool) -> list[float]:
    _check_known(shape, _SHAPES, "a shape")
    numbers = [_number(word) for word in words]
    if len(numbers) != _SHAPES[shape]:
        raise ValueError(f"{shape} takes {_SHAPES[shape]} numbers, and this has {len(numbers)}")
    if numbers != sorted(numbers):
        raise ValueError("a term's numbers must not fall. Write the smallest first")
    if output and (len(numbers) == 2 or numbers[-1] - numbers[0] < 0.1 or max(map(abs, numbers)) > 200):
        raise ValueError(
            'a power needs a triangle or trapezoid with some width, from -200 to 200: "triangle 40 50 60"'
        )
    if shape == "falls":
        return [-_ENDLESS, -_ENDLESS, *numbers]
    if shape == "rises":
        return [*numbers, _ENDLESS, _ENDLESS]
    return [*numbers[:2], *numbers[-2:]]


class _Builder:
    """Collects terms and rules, line by line. Its methods raise ValueError."""

    def __init__(self) -> None:
        self._terms = dict(_BUILT_IN)
        self._index: dict[tuple[str, str], int] = {}
        self.used: list[list[Any]] = []
        self.rules: list[list[int]] = []

    def add(self, words: list[str]) -> None:
        if words[0] == "format":
            if words[1:] not in ([str(FORMAT)], ["=", str(FORMAT)]):
                raise ValueError(f'this mgw reads only "format {FORMAT}". Write that, or upgrade mgw')
        elif _is_rule(words):
            self._add_rule(words)
        elif len(words) > 3 and words[2] == "=":
            self._add_term(words[0], words[1], words[3], words[4:])
        else:
            raise ValueError(
                f"{shown(' '.join(words))} is neither a term, such as {_TERM}, nor a rule, such as {_RULE}. "
                "Start a comment with #"
            )

    def _add_term(self, variable: str, name: str, shape: str, numbers: list[str]) -> None:
        if variable in (*FLAGS, *LEVERS):
            raise ValueError(f"{variable} is only {' or '.join(self._names(variable))}. Remove this line")
        _check_known(variable, (*INPUTS, *POWERS), "an input or a power")
        if name in _KEYWORDS:
            raise ValueError(f'"{name}" cannot name a term. Choose another word')
        if (variable, name) in self._terms:
            raise ValueError(f"{variable} already has a term {shown(name)}. Remove one")
        if len(self._terms) >= len(_BUILT_IN) + MOST_TERMS:
            raise ValueError(f"the limit is {MOST_TERMS} terms")
        if variable in POWERS and len(self._names(variable)) >= _MOST_OUTPUT_TERMS:
            raise ValueError(f"the limit is {_MOST_OUTPUT_TERMS} terms for one power")
        self._terms[variable, name] = _corners(shape, numbers, output=variable in POWERS)

    def _add_rule(self, words: list[str]) -> None:
        parts = _split(words[1:], "then")
        if (words[0], len(parts)) not in (("if", 2), ("always", 1)):
            raise ValueError(f'a rule has one "if" and one "then", on one line: {_RULE}')
        if any("(" in word or ")" in word for word in words):
            raise ValueError('a rule has no brackets: "and" binds before "or". Write several rules instead')
        cases = [_split(case, "and") for case in _split(parts[0], "or")] if len(parts) == 2 else [[]]
        if max(map(len, cases)) > _MOST_CONDITIONS:
            raise ValueError(f'the limit is {_MOST_CONDITIONS} conditions joined by "and"')
        for outcome in _split(parts[-1], "and"):
            term = self._clause(outcome, _SET, "an output")
            if term < 0:
                raise ValueError('what follows "then" cannot have "not". Name the term that it should be')
            for case in cases:
                if len(self.rules) >= MOST_RULES:
                    raise ValueError(f'the limit is {MOST_RULES} rules; each "or" and each output counts')
                self.rules.append([term, *(self._clause(clause, _READ, "an input") for clause in case)])

    def _clause(self, words: list[str], variables: Collection[str], what: str) -> int:
        if words[1:-1] not in (["is"], ["is", "not"]):
            raise ValueError(f'{shown(" ".join(words))} must read "NAME is TERM" or "NAME is not TERM"')
        variable, name = words[0], words[-1]
        _check_known(variable, variables, what)
        if not self._names(variable):
            raise ValueError(f"{variable} has no terms. Add a line such as {_TERM}")
        _check_known(name, self._names(variable), f"a term of {variable}")
        if (variable, name) not in self._index:
            self._index[variable, name] = len(self.used)
            self.used.append([variable, *self._terms[variable, name]])
        index = self._index[variable, name]
        return -1 - index if len(words) == 4 else index

    def _names(self, variable: str) -> list[str]:
        return [name for owner, name in self._terms if owner == variable]
