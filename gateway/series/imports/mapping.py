"""The mapping from a file's columns to the columns of the series."""

from dataclasses import dataclass, replace
from typing import Literal

from gateway.common.errors import InputError
from gateway.series.headers import key
from gateway.series.imports.units import EXAMPLES, KINDS, Unit, find_unit, kind_of, own_unit, split_unit
from gateway.series.wording import shown

_STEMS = {split_unit(column)[0]: column for column in KINDS if kind_of(column) == "light"} | {
    "load": "load_kw",
    "pv": "pv_kw",
    "wind": "wind_kw",
    "windspeed": "wind_m_s",
    "temp": "temp_c",
    "airtemp": "temp_c",
    "airtemperature": "temp_c",
}
_SIBLINGS = {"pv_kw": "pv_kw_per_kwp", "wind_kw": "wind_m_s"}


@dataclass(frozen=True)
class Term:
    """A file's column, or a Home Assistant entity. Terms with one target are added up."""

    target: str
    name: str
    unit: Unit | None = None
    energy: Literal["counter", "interval"] | None = None
    sign: int = 1

    def with_unit(self, stated: Unit | None) -> "Term":
        """Return the term in the user's unit, or else the file's. Raises InputError if it does not fit."""
        unit, kind = self.unit or stated, kind_of(self.target)
        if unit is None:
            raise InputError(
                f"the unit of {shown(self.name)} is not stated. Add one such as {EXAMPLES[kind]}, as in "
                f"--column {shown(f'{self.target}={self.name}:{own_unit(self.target).name}')}"
            )
        if (self.target, unit.kind) == ("pv_kw_per_kwp", "power"):
            return replace(self, target="pv_kw", unit=unit)  # the peak power divides it later
        if unit.kind != kind:
            raise InputError(
                f"{shown(self.name)} is in {unit.name}, which cannot become {self.target}. "
                f"Map a column in {EXAMPLES[kind]}"
            )
        if self.energy and not unit.is_amount:
            raise InputError(f"{shown(self.name)} is in {unit.name}, not energy. Leave out :{self.energy}")
        return replace(self, unit=unit)

    @property
    def known_unit(self) -> Unit:
        """The term's unit, or else that of its target column."""
        return self.unit or own_unit(self.target)


def parse_term(text: str, load_columns: list[str]) -> Term:
    """Parse a `--column` value, TARGET=[-]NAME[:UNIT][:counter|:interval]. Raises InputError."""
    written, _, name = (part.strip() for part in text.partition("="))
    target = {key(column): column for column in (*KINDS, *load_columns)}.get(key(written), written)
    energy: Literal["counter", "interval"] | None = None
    unit = None
    while ":" in name:
        rest, _, last = (part.strip() for part in name.rpartition(":"))
        if last.lower() in ("counter", "interval") and not energy:
            energy = "counter" if last.lower() == "counter" else "interval"
        elif unit or not (unit := find_unit(last)):
            break
        name = rest
    if not name.removeprefix("-"):
        raise InputError(f'--column {shown(text)} names no column. Write it like "load_kw=Power:W".')
    if target not in (*KINDS, *load_columns) and not (target.isidentifier() and target.endswith("_kw")):
        raise InputError(
            f"--column: {shown(written)} is no column of a series. Before the = put one of "
            f"{', '.join(KINDS)}, or another load's name that ends in _kw."
        )
    return Term(target, name.removeprefix("-"), unit, energy, -1 if name.startswith("-") else 1)


def evident_terms(header: list[str], units: list[str], load_columns: list[str]) -> list[Term]:
    """Return terms for the columns whose names give both quantity and unit, such as load_kw or "Load (W)"."""
    exact = {key(column): column for column in (*KINDS, *load_columns)}
    terms: dict[str, list[Term]] = {}
    for name, below in zip(header, units, strict=True):
        stem, unit = split_unit(name)
        unit = find_unit(below) or unit  # load_kw over W is in watts
        if target := exact.get(key(name)):
            unit = unit or own_unit(target)
        elif (target := _STEMS.get(stem)) and unit and unit.kind != kind_of(target):
            target = _SIBLINGS.get(target)
        if target and unit and unit.kind == kind_of(target):
            terms.setdefault(target, []).append(Term(target, name, unit))
    for target, found in terms.items():
        if len(found) > 1:
            raise InputError(
                f"{shown(found[0].name)} and {shown(found[1].name)} are both {target}. Rename or remove one"
            )
    return [found[0] for found in terms.values()]


def overridden(usual: list[Term], asked: list[Term]) -> list[Term]:
    """Return the user's terms, and those of a system's usual terms that they do not replace."""
    targets, names = {term.target for term in asked}, {term.name for term in asked}
    return asked + [term for term in usual if term.target not in targets and term.name not in names]
