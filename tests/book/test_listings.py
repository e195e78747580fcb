"""The listings and the answers, edited and run in a real browser."""

import copy
import re

import nbformat
import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from book._ext.listings import is_listing, runnable
from tests.book.browsing import PAGES, ROOT, visit
from tests.book.serving import serving, without_python
from tests.book.tabs import FirefoxTab

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]  # the first test may have to build the whole book
CELLS = {name: nbformat.read(path, 4).cells for name in PAGES if (path := ROOT / "book" / f"{name}.ipynb").exists()}
METHOD = re.findall(
    r"book/([\w-]+)", (ROOT / "_toc.yml").read_text().split("The paper's method")[1].split("caption")[0]
)
LISTINGS = ".tag_runs-in-page"


def stored(cell):
    return "".join(output.text for output in cell.outputs)


def press(listing, name):
    listing.get_by_role("button", name=name, exact=True).click()


def run(listing, code=None):
    """Run a listing or check an answer, and return all that it shows."""
    if code is not None:
        listing.get_by_role("textbox").fill(code)
    listing.locator(".efaa-controls button").first.click()
    expect(listing.locator(".efaa-output")).to_have_attribute("aria-busy", "false")
    return listing.locator(".efaa-output").text_content()


@pytest.fixture(scope="module")
def loaded(browser, served):
    """Python takes seconds to load, so most tests share the chapter on the detector."""
    with browser.new_context() as context:
        context.set_default_timeout(120_000)
        page = context.new_page()
        page.goto(f"{served}book/detector.html")
        for number in 0, 1:
            run(page.locator(LISTINGS).nth(number))
        yield page


@pytest.fixture
def chapter(loaded, served):
    """Opens a chapter with its solutions shown, in a tab that borrows the Python that is loaded."""
    with loaded.expect_popup() as opening:
        loaded.evaluate("void open()")
    page = opening.value

    def go_to(name):
        loaded.evaluate("localStorage.clear()")
        page.goto(f"{served}book/{name}.html")
        page.evaluate("void (efaa.python = opener.eval('efaa.python'))")
        page.evaluate("document.querySelectorAll('article details').forEach(details => details.open = true)")
        return page

    yield go_to
    page.close()


@pytest.fixture
def detector(loaded):
    """The listing that defines `detect`, and the one that calls it, as the book has them."""
    listings = loaded.locator(LISTINGS).all()[:2]
    for listing, cell in zip(listings, runnable(CELLS["detector"])):
        listing.get_by_role("textbox").fill(cell.source)
    return listings


def test_every_listing_of_the_method_has_a_button_and_the_pages_show_the_code_that_ran(site):
    assert len(METHOD) == 7 and not list(site.rglob("*.pyc"))
    for name, cells in CELLS.items():
        page = BeautifulSoup((site / "book" / f"{name}.html").read_bytes(), "html.parser")
        marked = [code.text.removesuffix("\n") for code in page.select(f"{LISTINGS} .cell_input pre")]
        expected = filter(is_listing, cells) if name in METHOD else runnable(cells)
        assert marked == [cell.source for cell in expected], name


@pytest.mark.parametrize("name", [name for name in CELLS if runnable(CELLS[name])])
def test_each_listing_prints_its_stored_output(chapter, name):
    """The last goes first, so that none can lean on an earlier click."""
    page = chapter(name)
    for cell, listing in reversed([*zip(runnable(CELLS[name]), page.locator(LISTINGS).all(), strict=True)]):
        assert run(listing) == stored(cell), cell.source
        expect(listing).to_have_attribute("data-run", "done")


def test_a_listing_runs_and_is_edited_in_firefox(served, firefox):
    with FirefoxTab(firefox) as tab:
        firefox.get(f"{served}book/variance.html")
        tab.click(f"{LISTINGS} .efaa-controls button")
        tab.wait_for(stored(runnable(CELLS["variance"])[0]), ".efaa-output")
        tab.press(f"{LISTINGS} textarea", "Enter", *"if True:", "Enter", *"print(6 * 7)")
        tab.click(f"{LISTINGS} .efaa-controls button")
        tab.wait_for("\n42\n", ".efaa-output")


def test_python_loads_on_the_first_click_with_progress_and_from_this_site_alone(served, page):
    asked = []
    page.context.on("request", lambda request: asked.append(request.url))
    page.goto(f"{served}book/variance.html", wait_until="networkidle")
    assert not [url for url in asked if re.search("pyodide|python-worker|python.zip", url)]

    listing = page.locator(LISTINGS).first
    held = []
    page.context.route("**/python.zip", lambda route: held.append(route))
    press(listing, "Edit and run")
    page.wait_for_function("bar => bar.value > bar.max - 1", arg=listing.locator("progress").element_handle())
    expect(listing.get_by_role("progressbar")).to_be_visible()
    expect(listing.get_by_role("status")).to_have_text("Loading Python…")
    held[0].continue_()
    expect(listing).to_have_attribute("data-run", "done")
    expect(listing.get_by_role("progressbar")).to_be_hidden()
    assert any(url.endswith(".wasm") for url in asked) and all(url.startswith(served) for url in asked)


def test_a_later_listing_sees_an_edit_to_an_earlier_one(detector):
    first, second = detector
    first.get_by_role("textbox").fill("def detect(a, y, **more):\n    return [a @ y]")
    assert run(second) == "iteration 1: L = [4.5 5. ]\n"
    expect(second.locator(".cell_output")).to_be_hidden()


def test_an_error_leads_to_the_readers_line(detector):
    first, second = detector
    first.get_by_role("textbox").fill("def detect(*given, **more):\n    wrong = 1 / 0\n    return []")
    assert "Line 2 of an earlier listing: wrong = 1 / 0\nZeroDivisionError" in run(second)
    press(second, "Go to line 2")
    editor = first.get_by_role("textbox")
    expect(editor).to_be_focused()
    assert editor.evaluate("box => box.value.slice(box.selectionStart, box.selectionEnd)") == "    wrong = 1 / 0"


def test_what_the_code_prints_raises_or_labels_stays_text(detector):
    markup = "<b>bold</b> $x$"
    shown = run(
        detector[0], f"text = {markup!r}\nprint(text)\nplot([0], [0], label=text, xlabel=text)\nraise OSError(text)"
    )
    assert shown.count(markup) == 4 and detector[0].locator(".efaa-output :is(b, mjx-container)").count() == 0


def test_an_endless_loop_shows_its_output_and_can_be_stopped_or_replaced(detector):
    first, second = detector
    second.get_by_role("textbox").fill("print('begun')\nwhile True: pass")
    press(second, "Run")
    expect(second.locator(".efaa-output")).to_have_text("begun")
    press(second, "Stop")
    expect(second.get_by_role("status")).to_have_text("Stopped.")
    expect(second.get_by_role("button", name="Run")).to_be_focused()

    second.get_by_role("textbox").fill("while True: print('again')")
    press(second, "Run")
    expect(second.locator(".efaa-output")).to_contain_text("Only the first 20,000 characters")
    assert run(first, "6 * 7") == "42\n"
    expect(second.get_by_role("status")).to_have_text("Stopped, since other code was run.")


def test_python_is_loaded_again_after_a_crash(detector):
    run(detector[0], "import os\nos.abort()")
    expect(detector[0].get_by_role("status")).to_contain_text("Python crashed")
    assert "EOFError" in run(detector[0], "input()")


def test_the_keyboard_indents_runs_and_leaves_the_editor(detector):
    listing = detector[0]
    editor = listing.get_by_role("textbox")
    editor.fill("")
    editor.press_sequentially("for k in 1, 2:\nk *= 3  # note:\nprint(k)")
    editor.press("Control+Enter")
    expect(listing.locator(".efaa-output")).to_have_text("3\n6\n")
    expect(editor).to_have_value("for k in 1, 2:\n    k *= 3  # note:\n    print(k)")
    editor.press("Tab")
    expect(listing.get_by_role("button", name="Run")).to_be_focused()


def test_the_books_examples_of_plot_draw_their_curves(detector):
    texts = [cell.source for cell in CELLS["algorithms"]] + [(ROOT / "book" / "in-the-browser.md").read_text("utf-8")]
    in_chapter, in_manual = re.findall(r"```python\n(.*?)```", "\n".join(texts), re.DOTALL)
    before = "\n".join(cell.source for cell in runnable(CELLS["algorithms"])[:2])
    for code, name, points in (f"{before}\n{in_chapter}", "AMI against iteration", 12), (in_manual, "BER against", 49):
        run(detector[0], code)
        curve = detector[0].get_by_role("img", name=name).locator("svg path")
        assert curve.get_attribute("d").count(",") == points


def test_the_manual_is_right_about_integers(detector):
    assert "OverflowError" in run(detector[0], "np.arange(3) + 2**31")
    assert run(detector[0], "print(np.array([2**30] * 2).sum(), np.array([2**30] * 2).sum(dtype=np.int64))") == (
        f"{-(2**31)} {2**31}\n"
    )


def test_an_answer_is_checked_without_the_listings_names(loaded):
    attempt = loaded.locator(".efaa-attempt").first
    assert run(attempt).startswith("✗ ")
    assert "NameError" in run(attempt, "detect")
    assert re.fullmatch(r"mine\n✗ Your code does not define .*", run(attempt, "print('mine')"), re.DOTALL)


def test_a_right_answer_passes(chapter):
    attempt = chapter("system-model").locator("[data-task=exercise-1]")
    per_antenna, per_bit = re.findall(r"^(\w+) = \.\.\.", attempt.get_by_role("textbox").input_value(), re.MULTILINE)
    assert run(attempt, f"{per_antenna} = 7 - 10 * np.log10(4)\n{per_bit} = 4.0") == "✓ That is right."


def test_an_edit_outlasts_a_reload_and_a_restore_but_never_enters_other_code(served, page):
    address, cell = f"{served}book/variance.html", runnable(CELLS["variance"])[0]
    page.goto(address)
    listing = page.locator(LISTINGS).first
    editor = listing.get_by_role("textbox")
    press(listing, "Edit and run")
    editor.fill("mine = 1")
    page.reload()
    expect(editor).to_have_value("mine = 1")
    expect(listing.locator(".cell_output")).to_be_hidden()  # it is not what this code prints

    changed = page.context.new_page()
    changed.route(address, lambda route: route.fulfill(body=route.fetch().text().replace("3.2", "3.3")))
    changed.goto(address)
    expect(changed.locator(LISTINGS).first.locator(".efaa-controls button:visible")).to_have_text(["Edit and run"])

    other_tab = page.context.new_page()
    other_tab.goto(address)
    press(listing, "Restore")
    expect(editor).to_have_value(cell.source)
    expect(listing.locator(".cell_output")).to_be_visible()
    expect(other_tab.locator(LISTINGS).first.get_by_role("textbox")).to_have_value(cell.source)

    editor.fill("second = 2")
    page.reload()
    for expected in "mine = 1", "second = 2":
        press(listing, "Undo restore")
        expect(editor).to_have_value(expected)


def test_two_listings_with_the_same_code_keep_their_own_edits(served, site, page):
    html = BeautifulSoup((site / "book" / "variance.html").read_bytes(), "html.parser")
    first = html.select_one(LISTINGS)
    first.insert_after(copy.copy(first))
    page.route("**/variance.html", lambda route: route.fulfill(body=str(html), content_type="text/html"))
    page.goto(f"{served}book/variance.html")
    press(page.locator(LISTINGS).first, "Edit and run")
    page.locator(LISTINGS).first.get_by_role("textbox").fill("mine = 1")
    page.reload()
    expect(page.locator(f"{LISTINGS} textarea")).to_have_count(1)


def test_a_double_click_does_not_stop_what_it_began(served, page):
    page.context.route("**/pyodide.json", lambda route: None)  # so that it stays loading
    page.goto(f"{served}book/variance.html")
    listing = page.locator(LISTINGS).first
    button = listing.get_by_role("button", name="Edit and run")
    button.dblclick(position={"x": button.bounding_box()["width"] - 10, "y": 10})
    assert listing.get_attribute("data-run") == "loading"


def test_a_browser_that_keeps_nothing_says_so(served, page):
    page.add_init_script("Object.defineProperty(window, 'localStorage', { get() { throw new Error('denied'); } })")
    page.goto(f"{served}book/system-model.html")
    attempt = page.locator(".efaa-attempt").first
    attempt.get_by_role("textbox").fill("mine = 1")
    expect(attempt.get_by_role("status")).to_contain_text("does not let the page keep your edit")


def test_the_editor_fits_a_phone_and_paper_gets_the_books_own_listing(served, page):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(f"{served}book/variance.html")
    listing = page.locator(LISTINGS).first
    press(listing, "Edit and run")
    editor = listing.get_by_role("textbox")
    editor.fill(editor.input_value() + "\n# " + "x" * 200)
    assert editor.evaluate("box => box.scrollHeight <= box.clientHeight + 1")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375

    page.emulate_media(media="print")
    expect(page.locator(":is(.efaa-attempt, .efaa-editor, .efaa-controls, .efaa-output):visible")).to_have_count(0)
    expect(listing.locator(".cell_input")).to_be_visible()
    expect(listing.locator(".cell_output")).to_be_visible()


def test_a_page_opened_as_a_file_says_how_to_run_its_code(site, page):
    visit(page, site, "system-model")
    for box, label in (page.locator(LISTINGS).first, "Edit and run"), (page.locator(".efaa-attempt").first, "Check"):
        press(box, label)
        expect(box.get_by_role("status")).to_contain_text("make serve")
        expect(box.locator(".efaa-original")).to_be_visible()
    assert page.locator("article textarea").count() == 0


def test_a_site_without_python_says_so(site, page, tmp_path):
    with serving(without_python(site, tmp_path)) as address:
        page.goto(f"{address}book/variance.html")
        listing = page.locator(LISTINGS).first
        press(listing, "Edit and run")
        expect(listing.get_by_role("status")).to_contain_text("This copy of the site has no Python")
        expect(listing.locator(".cell_output")).to_be_visible()


@pytest.mark.parametrize("file", ["python-worker.js", "pyodide.asm.wasm"])
def test_a_broken_download_is_reported(served, page, file):
    page.context.route(f"**/{file}", lambda route: route.abort())
    page.goto(f"{served}book/variance.html")
    listing = page.locator(LISTINGS).first
    press(listing, "Edit and run")
    expect(listing.get_by_role("status")).to_contain_text("Python did not load")
