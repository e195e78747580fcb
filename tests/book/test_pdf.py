"""The book on paper: the PDF of a few of its pages, and a chapter that a reader prints from the browser."""

import io
import re
import shutil

import pytest
from bs4 import BeautifulSoup
from pypdf import PdfReader

from efaa import __version__
from efaa._book.one_page import one_page
from efaa._book.pdf import print_site
from tests.book.browsing import PAGES, visit

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]  # the first test may have to build the whole book

FEW = ["#", "system-model.html", "detector.html", "bibliography.html"]  # the first is the front page


@pytest.fixture(scope="module")
def program(chromium):
    """The whole browser, with which readers print."""
    return chromium


@pytest.fixture(scope="module")
def book(site, browser, tmp_path_factory):
    """The PDF of a copy of the site whose sidebar lists only a few pages."""
    copy = shutil.copytree(site, tmp_path_factory.mktemp("print") / "a site")
    front = copy / "book" / "index.html"
    page = BeautifulSoup(front.read_bytes(), "html.parser")
    for link in page.select("nav.bd-links .toctree-l1 > a"):
        if link["href"] not in FEW:
            link.parent.decompose()
    for part in page.select("nav.bd-links ul:not(:has(a))"):
        part.decompose()
    front.write_bytes(page.encode())
    return PdfReader(io.BytesIO(print_site(browser, copy)))


def sheets(pdf):
    """The text of each page, without spaces, since a PDF does not keep them."""
    return [squeezed(page.extract_text()) for page in pdf.pages]


def split(page):
    """The text of a page, and that of its bottom margin."""
    body, foot = [], []

    def sort(text, scale, place, *_):
        height = place[5] * scale[3] + scale[5]
        (foot if height < 55 else body).append(text)

    page.extract_text(visitor_text=sort)
    return squeezed("".join(body)), squeezed("".join(foot))


def squeezed(text):
    return "".join(text.split()).replace("ﬁ", "fi").replace("ﬂ", "fl")


def bookmarks(outline):
    return [mark for item in outline for mark in (bookmarks(item) if isinstance(item, list) else [item])]


def links(pdf):
    return [link.get_object() for page in pdf.pages for link in page.get("/Annots", [])]


def test_a_title_page_is_followed_by_numbered_pages(book):
    (title, contents, *_), feet = zip(*map(split, book.pages))
    assert title.startswith("PredictingiterativeMIMOdetection") and f"Version{__version__}" in title
    assert book.metadata.title == "Predicting iterative MIMO detection"
    assert contents.startswith("Contents") and feet[0] == "" and feet[-1] == f"{len(feet)}Bibliography"
    assert all(foot.startswith(str(number)) for number, foot in enumerate(feet[1:], start=2))


def test_the_contents_and_the_bookmarks_give_the_page_of_each_heading(book):
    texts, marks = [split(page)[0] for page in book.pages], bookmarks(book.outline)
    headings = [mark for mark in marks if mark.title not in ("The paper's method", "Reference")]
    assert len(headings) == len(marks) - 2 > 20 and "3. The detector" in [mark.title for mark in headings]
    for mark in headings:
        number = book.get_destination_page_number(mark) + 1
        assert squeezed(mark.title) in texts[number - 1]
        assert squeezed(f"{mark.title}{number}") in texts[1]


def tagged(node):
    """Each element of a PDF's structure, which is what a screen reader follows."""
    node = node.get_object()
    if isinstance(node, list):
        return [element for child in node for element in tagged(child)]
    if isinstance(node, dict) and "/S" in node:
        return [node, *(tagged(node["/K"]) if "/K" in node else [])]
    return []


def test_a_screen_reader_finds_the_headings_and_the_figures(book):
    assert book.root_object["/MarkInfo"]["/Marked"]
    elements = tagged(book.root_object["/StructTreeRoot"]["/K"])
    kinds = [element["/S"] for element in elements]
    assert kinds.count("/H1") == len(FEW) + 2  # with the title and the contents
    assert kinds.count("/H2") > 15 and "/Table" in kinds
    assert any(element.get("/Alt", "").startswith("Bits are split") for element in elements)


def test_links_jump_within_the_file_or_to_the_web(book):
    inner = {link["/Dest"] for link in links(book) if "/Dest" in link}
    assert {"/system-model--", "/detector--eq-4"} <= inner <= set(book.named_destinations)
    assert {link["/A"]["/URI"].split(":")[0] for link in links(book) if "/Dest" not in link} == {"https"}
    texts = sheets(book)
    for name, place in book.named_destinations.items():
        if equation := re.search(r"--eq-(\d+)$", name):
            assert f"({equation[1]})" in texts[book.get_destination_page_number(place)]


def test_equations_are_typeset_and_live_figures_are_drawn(book):
    text = "".join(sheets(book))
    assert "Itslogarithmis" in text and not re.findall(r"\\[a-z(\[]", text)
    assert "Receiveantennas" in text and "AMI(bit)" in text
    assert re.search(r"In[\d,]+transmissions?,", text)  # the calculator has measured the detector


def test_the_pdf_has_every_page_but_the_manual_and_no_link_to_nowhere(site):
    text, headings = one_page(site / "book")
    article = BeautifulSoup(text, "html.parser").article
    printed = PAGES[: PAGES.index("commands")]
    assert [anchor for depth, _, anchor in headings if depth == 1] == [f"{name}--" for name in printed]
    assert "capacity" in printed and "bibliography" in printed and article.select(".efaa-in-manual")
    anchors = [node["id"] for node in article.select("[id]")]
    targets = {link["href"] for link in article.select("a[href]:not([href^='https:'])")}
    assert len(set(anchors)) == len(anchors) and targets <= {f"#{anchor}" for anchor in anchors}


@pytest.mark.parametrize("opened", [False, True])
def test_a_printed_chapter_has_its_solutions_and_no_toggles(site, page, opened):
    visit(page, site, "detector")
    page.locator("article details").evaluate_all("(all, open) => all.forEach(one => one.open = open)", opened)
    text = "".join(sheets(PdfReader(io.BytesIO(page.pdf()))))
    assert "Solution.Therearenoothersymbols" in text and "#Solution" in text
    assert not re.findall("(?:Show|Hide)(?:asolution|thecode|thecheck|thesetup)", text)
    assert ("chapter.show(" in text) == opened


def test_the_dark_theme_is_printed_black_on_white(site, page):
    visit(page, site, "detector")
    page.emulate_media(media="print")
    page.evaluate("document.documentElement.dataset.theme = 'dark'")
    looks = "all => all.map(getComputedStyle).map(style => [style.color, style.filter, style.printColorAdjust])"
    found = page.locator("article :is(p, pre span, img):visible").evaluate_all(looks)
    assert set(map(tuple, found)) == {("rgb(0, 0, 0)", "none", "economy")}


def test_no_page_ends_within_a_figure_or_a_box_of_code(site, page):
    """Each is marked at both ends, and pushed so far down a page that its last lines do not fit."""
    page.set_viewport_size({"width": 627, "height": 950})
    page.emulate_media(media="print")
    visit(page, site, "j-function")
    boxes = page.locator(".cell_output:has(.efaa-caption), .cell > .cell_input")
    push_down = """boxes => boxes.forEach((box, k) => {
        box.insertAdjacentHTML("afterbegin", `<div style="break-after: avoid">top${k}.</div>`);
        (box.querySelector(".efaa-caption") ?? box.querySelector("pre")).append(`foot${k}.`);
        const height = 1010 - box.offsetHeight;
        box.insertAdjacentHTML("beforebegin", `<div style="break-before: page; height: ${height}px"></div>`);
    })"""
    boxes.evaluate_all(push_down)
    texts = sheets(PdfReader(io.BytesIO(page.pdf(format="A4", margin={"top": "20mm", "bottom": "22mm"}))))
    tops, feet = ([re.findall(rf"{end}(\d+)\.", text) for text in texts] for end in ("top", "foot"))
    assert tops == feet and sum(map(len, tops)) == boxes.count() > 3
