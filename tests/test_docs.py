"""The manual agrees with the code, and its links lead somewhere."""

import re
from collections import Counter

import pytest

import make_docs
from make_docs import REGION, REGIONS, ROOT, key_problems, key_tables, regenerated, written_keys

PAGES = {page: page.read_text(encoding="utf-8") for page in make_docs.pages()}


def prose(text):
    return re.sub(r"(?ms)^```.*?^```", "", text)


def anchors(text):
    """As GitHub makes them from the headings."""
    titles = re.findall(r"(?m)^#+ (.*)", prose(text))
    slugs = Counter(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles)
    return {
        f"{slug}-{number}" if number else slug for slug, count in slugs.items() for number in range(count)
    }


def links(page, text):
    for target in re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", prose(text)):
        path, _, anchor = target.partition("#")
        yield target, (page.parent / path).resolve() if path else page, anchor


def broken_links(page, text):
    return [
        target
        for target, path, anchor in links(page, text)
        if not path.exists() or (anchor and anchor not in anchors(PAGES.get(path, "")))
    ]


def test_no_generated_table_is_stale():
    assert [page.name for page, text in PAGES.items() if regenerated(text) != text] == [], "Run `make docs`."


def test_each_generated_table_is_on_a_page():
    shown = {(name, argument) for text in PAGES.values() for _, name, argument, _ in REGION.findall(text)}
    assert {name for name, _ in shown} == set(REGIONS)
    assert {argument for name, argument in shown if name == "site-keys"} == set(key_tables())


def test_each_key_has_a_meaning():
    assert key_problems(written_keys()) == []


def test_meanings_that_disagree_with_the_code_are_found():
    store = {"path": "The folder.", "colour": "Red.", "max_mb": {"absent": "5", "is": "The cap."}}
    assert key_problems(written_keys() | {"store": store}) == [
        "[store] sample_s has no meaning. Add one",
        "[store] colour is not a key. Remove it",
        "[store] max_mb has its default in the code. Write only its meaning",
    ]


def test_a_region_is_replaced_and_the_text_around_it_stays():
    page = regenerated("Before\n<!-- generated: site-keys store -->\nstale\n<!-- end generated -->\nAfter")
    assert page.startswith("Before\n") and page.endswith("\nAfter") and "stale" not in page
    assert "| `sample_s` | `60` | a whole number from 1 to 3,600 |" in page


def test_a_region_without_an_end_does_not_swallow_the_text_after_it():
    begin = "<!-- generated: genset-states -->\n"
    with pytest.raises(ValueError, match="has no end"):
        regenerated(f"{begin}Prose\n{begin}<!-- end generated -->")


def test_each_relative_link_and_anchor_resolves():
    broken = {str(page.relative_to(ROOT)): broken_links(page, text) for page, text in PAGES.items()}
    assert {page: targets for page, targets in broken.items() if targets} == {}


def test_a_missing_page_or_anchor_is_found():
    text = "[a](docs/absent.md) [b](docs/README.md#absent) [c](docs/README.md#tasks) [d](https://example.org)"
    assert broken_links(ROOT / "README.md", text) == ["docs/absent.md", "docs/README.md#absent"]


def test_the_index_lists_each_page():
    index = ROOT / "docs" / "README.md"
    assert (
        set(PAGES) - {path for _, path, _ in links(index, PAGES[index])} - {index, ROOT / "README.md"}
        == set()
    )
