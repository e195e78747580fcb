"""``efaa book --pdf``, with a book of one small page in place of ours. tests/book/test_pdf.py prints real pages."""

import os
import shutil
import socket

import nbformat
import pytest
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
    assert "false could not print the book" in cli("book --pdf", tmp_path / "a.pdf", status=2).err


@pytest.mark.slow
def test_a_failure_leaves_the_earlier_file_as_it_was(cli, tmp_path, book):
    earlier = tmp_path / "a.pdf"
    earlier.write_text("the earlier book")
    book(lambda: "<script>efaa = { stills() { throw Error('no still') } }</script>")
    assert "no still" in cli("book --pdf", earlier, status=2).err
    assert list(tmp_path.iterdir()) == [earlier] and earlier.read_text() == "the earlier book"


@pytest.mark.slow
def test_it_waits_for_the_stills_and_asks_no_server(cli, tmp_path, monkeypatch, book):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"http://127.0.0.1:{server.getsockname()[1]}"
        book(
            lambda: (
                f"""<p></p><script>efaa = {{ async stills() {{
                await fetch("{address}", {{ signal: AbortSignal.timeout(2000) }}).catch(() => {{}});
                await new Promise(wake => setTimeout(wake, 500));
                document.querySelector("article p:empty").append("A late still");
            }} }}</script>"""
            )
        )
        written = cli("book --pdf").out.strip()
        server.setblocking(False)
        pytest.raises(BlockingIOError, server.accept)
    assert os.listdir("_build") == ["efaa.pdf"] and "A late still" in PdfReader(written).pages[-1].extract_text()


@pytest.mark.slow
def test_each_kind_of_figure_is_sharp_even_if_it_fills_the_column(cli, tmp_path, book):
    def figures():
        nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(FIGURES)], metadata=kernel), chapter)
        outputs = execute(chapter, tmp_path).cells[0].outputs
        shown, frame, plain = (output for output in outputs if "image/png" in output.get("data", {}))
        plain = f'<img src="data:image/png;base64,{plain.data["image/png"]}">'
        return shown.metadata.efaa_page + frame.data["text/html"] + plain

    chapter, kernel = (
        tmp_path / "notes.ipynb",
        {"kernelspec": {"name": "python3", "display_name": "", "language": "python"}},
    )
    before = dict(os.environ)
    book(figures)
    cli("book --pdf", tmp_path / "a.pdf")
    widths = {image.image.size for page in PdfReader(tmp_path / "a.pdf").pages for image in page.images}
    column = (210 - 2 * 22) / 25.4  # in inches
    assert len(widths) == 3 and all(width / column >= 300 for width, _ in widths)
    assert dict(os.environ) == before  # a site that is built next is as light as ever
