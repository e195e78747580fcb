"""The search of the built book: what comes first, and where it opens."""

import json
import re

import pytest
from playwright.sync_api import expect

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]  # the first test may have to build the whole book


def search(page, site, query):
    """The links that a query finds, best first."""
    page.goto(f"{(site / 'search.html').as_uri()}?q={query}")
    expect(page.locator("#search-results h2")).to_have_text("Search Results")
    return page.locator("#search-results li > a")


@pytest.mark.parametrize(
    ("query", "name", "passage"),
    [
        ("checkpoint", "long-sweeps", "p:has-text('Give the sweep a checkpoint')"),
        ("Figure 1", "system-model", "img[alt^='Bits are split']"),
        ("Figure 7", "iterations", ".cell_output:has-text('Figure 7, redrawn') img"),
        ("Illustration 18.4", "other-detectors", ".cell_output:has-text('Illustration 18.4') img"),
        ("EF-AA", "algorithms", "p:has-text('EF-AA')"),
        ("block error", "block-errors", "h1"),
        ("log-likelihood ratio", "detector", "#a-message-is-one-number > h2"),
        ("signal-to-noise ratio", "system-model", "#the-signal-to-noise-ratio > h2"),
        ("damping", "other-detectors", "#damping > h2"),
        ("sphere abandons", "other-detectors", "p:has-text('The sphere decoder abandons')"),  # in no heading or entry
    ],
)
def test_the_first_result_opens_at_the_passage(site, page, query, name, passage):
    search(page, site, query).first.click()
    page.wait_for_url(f"**/book/{name}.html*")
    page.evaluate("async () => { await window.MathJax?.startup?.promise; }")
    expect(page.locator("article").locator(passage).first).to_be_in_viewport()


def test_every_entry_of_the_index_has_its_anchor(site):
    index = json.loads((site / "searchindex.js").read_text(encoding="utf-8").removeprefix("Search.setIndex(")[:-1])
    places = {(page, anchor) for entries in index["indexentries"].values() for page, anchor, _ in entries if anchor}
    assert len(places) > 100
    for page, anchor in places:
        assert f'id="{anchor}"'.encode() in (site / f"{index['docnames'][page]}.html").read_bytes(), anchor


def test_the_code_of_a_chapter_is_not_searched_but_the_library_is(site, page):
    assert "set_axis_off" in (site / "book" / "lemmas.html").read_text(encoding="utf-8")
    assert search(page, site, "set_axis_off").count() == 0
    assert search(page, site, "required_snr").first.inner_text() == "efaa.required_snr"


def test_a_search_logs_no_error(site, page):
    errors = []
    page.on("pageerror", lambda error: errors.append(error.message))
    page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    assert search(page, site, "staircase").count() > 0
    assert errors == []


def test_an_excerpt_quotes_no_code(site, page):
    """A site on a server shows excerpts. We hand Sphinx the page that it would fetch."""
    search(page, site, "interference")
    html = (site / "book" / "lemmas.html").read_text(encoding="utf-8")
    text = page.evaluate("html => Search.htmlToText(html)", html)
    assert "The first iteration by hand" in text and "set_axis_off" in html and "set_axis_off" not in text


def test_an_excerpt_quotes_a_passage_and_not_the_list_of_contents(site, page):
    search(page, site, "damping")
    html = (site / "book" / "other-detectors.html").read_text(encoding="utf-8")
    text = page.evaluate("html => Search.htmlToText(html)", html)
    assert not re.findall(r"Contents|Show the code|previous\s+\d", text) and text.count("To remember") == 1
    section = page.evaluate("html => Search.htmlToText(html, '#damping')", html)
    assert "Damping" in section[:20] and section in text and "To remember" not in section
