"""The built book, in a real browser."""

import io
import re
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urljoin, urlparse
from urllib.request import url2pathname, urlopen

import pytest
from bs4 import BeautifulSoup
from PIL import Image, ImageStat
from playwright.sync_api import expect

from efaa._book.pictures import _PHONE_DPI, DPI
from tests.book.browsing import PAGES, ROOT, visit

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]  # the first test may have to build the whole book

CUT_TABLES = """() => [...document.querySelectorAll("article table")]
  .map((table) => table.rows[0])
  .filter((row) => row.getBoundingClientRect().right > row.closest("section").getBoundingClientRect().right + 1)
  .map((row) => row.textContent)"""
CUT_MATHS = """() => [...document.querySelectorAll("article span.math")]
  .filter((maths) => maths.firstElementChild.offsetWidth > maths.offsetWidth + 1).map((maths) => maths.textContent)"""

# In a column one pixel wide, a line breaks wherever it may. This finds each such place in a number or after maths.
BAD_BREAKS = r"""() => {
  const found = [];
  const article = document.querySelector("article");
  for (const block of article.querySelectorAll("p, pre")) block.style = "width: 1px; overflow-wrap: normal";
  const linesOf = (node, start, end) => {
    const range = new Range();
    range.setStart(node, start);
    range.setEnd(node, end);
    return [...range.getClientRects()].filter((box) => box.width);
  };
  const walker = document.createTreeWalker(article, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const text = walker.currentNode;
    for (const number of text.data.matchAll(/\b\d[\d.]*e[-\u2212]\d+/g)) {
      if (linesOf(text, number.index, number.index + number[0].length).length > 1) found.push(number[0]);
    }
    if (text.previousSibling?.matches?.("span.math") && /^[.,:;?)]/.test(text.data)) {
      const maths = text.previousSibling.getBoundingClientRect();
      if (linesOf(text, 0, 1).some((box) => box.top > maths.bottom - 4)) found.push(text.parentNode.textContent);
    }
  }
  return found;
}"""


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_whole(site, page, name):
    errors = []
    page.on("pageerror", lambda error: errors.append(error.message))
    page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    page.set_viewport_size({"width": 375, "height": 700})
    visit(page, site, name)
    assert (site / "book" / f"{name}.html").stat().st_size < 3e6
    assert page.evaluate("document.documentElement.scrollWidth") <= 375

    assert page.locator("article .math:not(:has(mjx-container)), mjx-merror").count() == 0
    too_wide = (
        "[...document.querySelectorAll(all)].filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.textContent)"
    )
    equations_and_tables = "div.math, div.math mjx-container, .cell_output:has(table)"
    assert page.evaluate(f"all => {too_wide}", equations_and_tables) == []
    prose = page.evaluate(
        "() => { const copy = document.querySelector('article').cloneNode(true);"
        " copy.querySelectorAll('pre, code, mjx-container').forEach(node => node.remove());"
        " return copy.textContent; }"
    )
    assert not re.findall(r".{0,20}(?:\$|\\[a-z(\[]|:::|\]\(|\| ---).{0,20}", prose)
    words = page.evaluate(
        "() => { const copy = document.querySelector('article').cloneNode(true);"
        " copy.querySelectorAll('pre, code, .math, .sig, style').forEach(node => node.replaceWith('x'));"
        " return copy.textContent; }"
    )
    assert not re.findall(r".{0,20}(?:[\s(]|\de)-\d.{0,20}", words)  # a hyphen in place of a minus sign

    toggles = [toggle.bounding_box()["y"] for toggle in page.locator(".cell:not(.tag_solution) details.hide").all()]
    assert all(below - above > 40 for above, below in pairwise(toggles))  # none is stacked on another

    for alt, width in page.evaluate("[...document.querySelectorAll('article img')].map(i => [i.alt, i.naturalWidth])"):
        assert len(alt.split()) > 4 and width > 0
    for link in map(urlparse, set(page.evaluate("[...document.links].map(a => a.href)"))):
        if link.scheme != "file":
            assert name == "bibliography" and link.scheme == "https", link.geturl()
            continue
        target = Path(url2pathname(link.path)).read_bytes()
        assert not link.fragment or f'id="{unquote(link.fragment)}"'.encode() in target, link.geturl()

    page.evaluate("document.querySelectorAll('article details').forEach(details => details.open = true)")
    assert page.evaluate(f"all => {too_wide}", "article pre") == []  # no printed number or comment is cut off
    assert page.evaluate(CUT_TABLES) == [] and page.evaluate(CUT_MATHS) == []
    assert page.evaluate(BAD_BREAKS) == []
    assert errors == []


def test_an_open_solution_offers_to_hide_itself(site, page):
    visit(page, site, "lemmas")
    for toggle in page.locator("details:not(.hide) > summary").first, page.locator(".tag_solution summary").first:
        assert toggle.inner_text().strip() == "Show a solution"
        toggle.click()
        assert toggle.inner_text().strip() == "Hide a solution"


@pytest.mark.parametrize("name", [name for name in PAGES if (ROOT / "book" / f"{name}.ipynb").exists()])
def test_a_phone_shrinks_no_picture_much(site, name):
    """A label of 9 points stays 9 pixels high on a phone, if its picture is no more than 4.7 inches wide."""
    page = BeautifulSoup((site / "book" / f"{name}.html").read_bytes(), "html.parser")
    for image in page.select(".cell_output img:not([data-view] img)"):  # the browser draws a view anew
        narrow = image.find_previous_sibling("source")
        with urlopen(narrow["srcset"] if narrow else urljoin((site / "book" / name).as_uri(), image["src"])) as file:
            picture = Image.open(file)
        dpi = _PHONE_DPI if narrow else picture.info.get("dpi", [DPI])[0]
        assert picture.width / dpi < 4.7, image["alt"]


def test_each_outcome_of_a_verdict_has_its_own_look(site, page):
    visit(page, site, "snr")
    colour = "node => getComputedStyle(node).borderLeftColor"
    boxes = [f".efaa-{outcome} + blockquote" for outcome in ("holds", "in-part", "not-reproduced")]
    colours = {page.locator(box).first.evaluate(colour) for box in boxes}
    visit(page, site, "variance")
    assert len(colours | {page.locator("blockquote").first.evaluate(colour)}) == 4  # the last is a theorem


def test_a_phone_gets_the_panels_of_a_figure_in_one_column(site, page):
    shapes = []
    for width in (1200, 375):
        page.set_viewport_size({"width": width, "height": 700})
        visit(page, site, "snr")
        box = page.locator("article img").first.bounding_box()
        shapes.append(box["height"] / box["width"])
    assert shapes[0] < 1 and shapes[1] > 2


def test_a_chapter_downloads_as_it_is_stored(site, page):
    visit(page, site, "lemmas")
    link = urlparse(page.locator("a.btn-download-source-button").evaluate("link => link.href"))
    assert Path(url2pathname(link.path)).read_bytes() == (ROOT / "book" / "lemmas.ipynb").read_bytes()


def test_a_docstring_links_to_its_equation(site, page):
    visit(page, site, "api")
    page.get_by_role("link", name="(34)").first.click()
    expect(page.locator("#eq-34 + .math")).to_be_in_viewport()


def test_search_works_offline(site, page):
    page.goto((site / "search.html").as_uri() + "?q=staircase")
    expect(page.locator("#search-results")).to_contain_text("EXIT chart")


def test_dark_mode_follows_the_system(site, page):
    page.emulate_media(color_scheme="dark")
    visit(page, site, "algorithms")

    def brightness(selector, name):
        # One script finds the node and reads it, since a live figure replaces its labels whenever it redraws.
        read = "([selector, name]) => getComputedStyle(document.querySelector(selector))[name]"
        colour = page.evaluate(read, [selector, name])
        return sum(map(int, re.findall(r"\d+", colour)[:3])) / 3

    assert all(brightness(ground, "backgroundColor") < 60 for ground in ("body", ".text_html:has(.efaa-explorer)"))
    assert all(
        brightness(text, "color") > 180 for text in ("article td", ".efaa-explorer output", ".efaa-explorer text")
    )
    figure = Image.open(io.BytesIO(page.locator("article picture img").first.screenshot()))
    assert ImageStat.Stat(figure.convert("L")).median[0] < 60
