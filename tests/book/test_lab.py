"""The chapters in JupyterLab, in a real browser."""

import shutil

import nbformat
import pytest
from playwright.sync_api import expect

from tests.book.browsing import ROOT
from tests.book.jupyterlab import jupyterlab

pytestmark = pytest.mark.slow

SLIDER_THAT_WAITS = """
import os, time
from efaa import notebook as nb

def picture(height):
    while os.path.exists("wait"):
        time.sleep(0.05)
    return nb.subplots(height=height)[0]

nb.Chapter("notes").explore(picture, "A caption", alt="Empty axes", sliders={"height": nb.Slider("height", [1, 2, 3])})
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A copy of the book. What JupyterLab trusts is recorded beside it."""
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "data"))
    return shutil.copytree(ROOT / "book", tmp_path / "book")


def wait_for_kernel(page):
    page.wait_for_function("window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'")


def command(page, name, **arguments):
    page.evaluate("async ([name, args]) => { await jupyterapp.commands.execute(name, args); }", [name, arguments])


def scroll_to(page, cell):
    page.evaluate("cell => jupyterapp.shell.currentWidget.content.scrollToItem(cell)", cell)


def test_a_chapter_as_it_is_stored_then_run_and_then_opened_again(page, folder):
    cells = nbformat.read(folder / "j-function.ipynb", 4).cells
    answer = page.locator(".jp-OutputArea-output", has_text=cells[-1].outputs[0].text.splitlines()[0])
    solution = page.locator(".jp-InputPlaceholder", has_text="# Solution")
    image, still = page.locator("img.widget-image"), page.locator(".efaa-still img")

    with jupyterlab(folder, "j-function.ipynb") as address:
        page.goto(address)
        wait_for_kernel(page)
        expect(page.locator(".jp-RenderedImage img").first).to_be_visible()
        scroll_to(page, len(cells) - 1)
        expect(solution).to_be_visible()
        assert not answer.is_visible() and not page.locator(".jp-OutputPlaceholder").is_visible()

        command(page, "notebook:run-all-cells")
        expect(page.get_by_text("Unfold the solution to see its output.")).to_be_visible()
        assert not answer.is_visible()
        solution.click()
        expect(answer).to_be_visible()

        scroll_to(page, 2)
        expect(image).to_be_visible()
        assert not still.is_visible()
        before = image.screenshot(), image.get_attribute("src")
        page.locator(".noUi-handle").press("ArrowRight")
        expect(image).not_to_have_attribute("src", before[1])
        assert image.screenshot() != before[0]

        command(page, "docmanager:save")
        page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
        page.reload()
        wait_for_kernel(page)
        scroll_to(page, 2)
        expect(page.get_by_text("model not found")).to_be_attached()
        expect(still).to_be_visible()
        expect(page.get_by_text("The sliders need a running chapter.")).to_be_visible()
        assert not page.get_by_text("model not found").is_visible()


def test_a_slider_says_that_it_is_at_work(page, folder):
    notebook = nbformat.read(folder / "j-function.ipynb", 4)
    notebook.cells = [nbformat.v4.new_code_cell(SLIDER_THAT_WAITS)]
    nbformat.write(notebook, folder / "slider.ipynb")
    sign = page.get_by_text("Working out the new figure")
    with jupyterlab(folder, "slider.ipynb") as address:
        page.goto(address)
        wait_for_kernel(page)
        command(page, "notebook:run-all-cells")
        expect(page.locator("img.widget-image")).to_be_visible()
        (folder / "wait").touch()
        page.locator(".noUi-handle").press("ArrowRight")
        expect(sign).to_be_visible()
        (folder / "wait").unlink()
        expect(sign).to_be_hidden()


def test_a_link_scrolls_to_its_section_in_a_page_that_was_not_open(page, folder):
    def follow(words, heading):
        command(page, "docmanager:open", path="what-reproduces.ipynb")
        page.get_by_role("link", name=words, exact=True).click()
        expect(page.get_by_role("heading", name=heading)).to_be_in_viewport()

    notebook = nbformat.read(folder / "what-reproduces.ipynb", 4)
    notebook.cells[0].source += "\n\n[The rules](methods.md#block-errors)"
    nbformat.write(notebook, folder / "what-reproduces.ipynb")
    with jupyterlab(folder, "what-reproduces.ipynb") as address:
        page.goto(address)
        wait_for_kernel(page)
        follow("more than twice as many", "Is the predicted count safe to design with?")
        follow("The rules", "Block errors")
