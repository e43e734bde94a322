"""Fills the templates in pages/. They escape every value, except those marked {{!...}}."""

from functools import cache
from pathlib import Path
from typing import Any

from bottle import SimpleTemplate

from gateway.web.i18n import Translator, languages

STATIC = Path(__file__).with_name("static")
_PAGES = Path(__file__).with_name("pages")


def render(name: str, words: Translator, /, **values: object) -> str:
    """Return the HTML of one template, filled with these values."""
    return _template(name).render(values, w=words, icon=icon, languages=languages())


def icon(name: str) -> str:
    """Return the HTML of one of the symbols in pages/icons.tpl."""
    return f'<svg class="icon" aria-hidden="true"><use href="#i-{name}"/></svg>'


@cache
def _template(name: str) -> Any:
    return SimpleTemplate(name=name, lookup=[str(_PAGES)])
