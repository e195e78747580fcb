"""``efaa book --pdf``, with a book of one small page in place of ours. tests/book/test_pdf.py prints real pages."""

import os
import shutil
import socket
from pathlib import Path
from unittest.mock import DEFAULT, MagicMock, patch

import nbformat
import pytest
from playwright.sync_api import BrowserType, Error
from pypdf import PdfReader

from efaa._book import pdf
from efaa._book.chapters import execute

PAGE = """<title>A book</title>
<script>MathJax = {{ startup: {{}} }}; efaa = {{ stills() {{}} }}</script>
<nav class="bd-links"><ul class="bd-sidenav"><li class="toctree-l1"><a href="#">A book</a></ul></nav>
<article><h1>A book</h1>{}</article>"""

FIGURES = """
from matplotlib import pyplot
from efaa import notebook as nb
nb.Chapter("notes").show(nb.subplots()[0], "A caption", alt="A plain figure")
sliders = {"height": nb.Slider("Height", [1])}
nb.Chapter("notes").explore(lambda height: nb.subplots(height=height)[0], "", alt="A frame", sliders=sliders)
pyplot.subplots(layout="constrained")
pyplot.show()
"""

LATE_STILL = """<p></p><script>efaa = {{ async stills() {{
    await fetch("http://127.0.0.1:{port}", {{ signal: AbortSignal.timeout(2000) }}).catch(() => {{}});
    await new Promise(wake => setTimeout(wake, 500));
    document.querySelector("article p:empty").append("A late still");
}} }}</script>"""


@pytest.fixture
def book(monkeypatch):
    """Give it a function that returns the text of the book's page."""
    if not shutil.which("chromium"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the browser tests need chromium on the PATH")

    def use(text):
        def build(site):
            (site / "book").mkdir()
            (site / "book" / "index.html").write_text(PAGE.format(text()))

        monkeypatch.setattr(pdf, "build_book", build)

    return use


@pytest.fixture
def no_chapter_runs(monkeypatch):
    monkeypatch.setattr(pdf, "build_book", lambda _: pytest.fail("the chapters were run"))


def test_without_a_browser_it_says_what_to_install(cli, tmp_path, monkeypatch, no_chapter_runs):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    assert "Install Chromium, Chrome or Edge" in cli("book --pdf", tmp_path / "new" / "a.pdf", status=2).err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--pdf notes.md", "ends in .pdf"),
        ("--pdf folder.pdf", "ends in .pdf"),
        ("--pdf --out site", "not allowed with"),
        ("--pdf --repository https://github.com/a/b", "is for the site"),
    ],
)
def test_bad_arguments_are_refused_at_once(cli, tmp_path, monkeypatch, no_chapter_runs, words, cause):
    monkeypatch.chdir(tmp_path)
    os.mkdir("folder.pdf")
    assert cause in cli(f"book {words}", status=2).err and os.listdir() == ["folder.pdf"]


@pytest.mark.slow
def test_an_old_or_a_broken_browser_is_named_at_once(cli, tmp_path, monkeypatch, book, no_chapter_runs):
    monkeypatch.setattr(pdf, "_OLDEST", 10_000)
    assert "too old" in cli("book --pdf", tmp_path / "a.pdf", status=2).err
    monkeypatch.setattr(pdf, "_PROGRAMS", ["false"])
    assert "false could not print a trial page" in cli("book --pdf", tmp_path / "a.pdf", status=2).err


@pytest.fixture
def confined(tmp_path):
    """A browser that starts but can open no file of ours, as a snap cannot in /tmp."""
    program = tmp_path / "confined"
    program.touch(mode=0o755)
    launch = BrowserType.launch

    def launch_confined(self, executable_path, **options):
        if executable_path != str(program):
            return launch(self, executable_path=executable_path, **options)
        browser = MagicMock(version="140.0")
        browser.new_page().goto.side_effect = Error("net::ERR_FILE_NOT_FOUND")
        return browser

    with patch.object(BrowserType, "launch", launch_confined):
        yield str(program)


@pytest.mark.slow
def test_a_browser_that_cannot_read_the_site_is_named_at_once(cli, tmp_path, monkeypatch, confined, no_chapter_runs):
    monkeypatch.setattr(pdf, "_PROGRAMS", [confined])
    message = cli("book --pdf", tmp_path / "a.pdf", status=2).err
    assert "confined could not print a trial page: net::ERR_FILE_NOT_FOUND" in message and "snap" in message


@pytest.mark.slow
def test_browsers_that_fail_are_passed_over_for_one_that_works(cli, tmp_path, monkeypatch, confined, book):
    monkeypatch.setattr(pdf, "_PROGRAMS", ["false", confined, "chromium"])
    book(lambda: "<p>The only page</p>")
    cli("book --pdf", tmp_path / "a.pdf")
    assert "The only page" in PdfReader(tmp_path / "a.pdf").pages[-1].extract_text()


@pytest.mark.slow
def test_a_failure_leaves_the_earlier_file_as_it_was(cli, tmp_path, book):
    earlier = tmp_path / "a.pdf"
    earlier.write_text("the earlier book")
    book(lambda: "<script>efaa = { stills() { throw Error('no still') } }</script>")
    assert "no still" in cli("book --pdf", earlier, status=2).err
    assert list(tmp_path.iterdir()) == [earlier] and earlier.read_text() == "the earlier book"


def pictures_of_each_kind(folder):
    """The HTML of a chapter's plain figure, of one with a slider, and of one that pyplot shows."""
    kernel = {"name": "python3", "display_name": "", "language": "python"}
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(FIGURES)], metadata={"kernelspec": kernel})
    nbformat.write(notebook, folder / "notes.ipynb")
    outputs = execute(folder / "notes.ipynb", folder).cells[0].outputs
    shown, frame, plain = (output for output in outputs if "image/png" in output.get("data", {}))
    image = f'<img src="data:image/png;base64,{plain.data["image/png"]}">'
    return shown.metadata.efaa_page + frame.metadata.efaa_page + image


@pytest.mark.slow
def test_the_pdf_has_sharp_figures_and_late_stills_and_asks_no_server(cli, tmp_path, monkeypatch, book):
    monkeypatch.chdir(tmp_path)
    before = dict(os.environ)
    with socket.create_server(("127.0.0.1", 0)) as server:
        book(lambda: pictures_of_each_kind(tmp_path) + LATE_STILL.format(port=server.getsockname()[1]))
        written = cli("book --pdf").out.strip()
        server.setblocking(False)
        pytest.raises(BlockingIOError, server.accept)
    pages = PdfReader(written).pages
    assert os.listdir("_build") == ["efaa.pdf"] and "A late still" in pages[-1].extract_text()

    sizes = {image.image.size for page in pages for image in page.images}
    column = (210 - 2 * 22) / 25.4  # in inches
    assert len(sizes) == 3 and all(width / column >= 300 for width, _ in sizes)
    assert dict(os.environ) == before  # a site that is built next is as light as ever


@pytest.fixture
def locked_pdf(tmp_path, monkeypatch):
    """Give it the number of times that an earlier PDF cannot be replaced. Stand-ins build and print the new one."""
    playwright = MagicMock()
    playwright().__enter__().chromium.launch().version = "140.0"
    monkeypatch.setattr(pdf, "sync_playwright", playwright)
    monkeypatch.setattr(shutil, "which", lambda name: name)
    monkeypatch.setattr(pdf, "build_book", lambda site: None)
    monkeypatch.setattr(pdf, "print_site", lambda browser, site: b"the new book")
    monkeypatch.setattr("efaa._base.saving.RETRY_SECONDS", [0, 0])

    def lock(times):
        outcomes = [PermissionError("locked")] * times + [DEFAULT]
        monkeypatch.setattr(os, "replace", MagicMock(wraps=os.replace, side_effect=outcomes))
        (tmp_path / "a.pdf").write_text("the earlier book")
        return tmp_path / "a.pdf"

    return lock


def test_a_pdf_that_is_locked_for_a_moment_is_replaced(cli, tmp_path, locked_pdf):
    earlier = locked_pdf(times=1)
    cli("book --pdf", earlier)
    assert list(tmp_path.iterdir()) == [earlier] and earlier.read_text() == "the new book"


def test_a_pdf_that_stays_locked_does_not_cost_the_new_one(cli, tmp_path, locked_pdf):
    earlier = locked_pdf(times=100)
    messages = [cli("book --pdf", earlier, status=2).err for _ in range(2)]
    spares = [Path(message.split("The new PDF is ")[1].strip()) for message in messages]
    assert sorted(tmp_path.glob("*")) == sorted([earlier, *spares])  # the second did not replace the first
    assert [path.read_text() for path in [earlier, *spares]] == ["the earlier book", "the new book", "the new book"]
