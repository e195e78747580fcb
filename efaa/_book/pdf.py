"""The book as one PDF, which a browser prints from the site."""

import io
import os
import shutil
import sys
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryDirectory
from typing import Any
from unittest.mock import patch

from efaa._base import InputError, check
from efaa._base.saving import written_whole
from efaa._book.site import build_book

check.require("book", "bs4", "playwright", "pypdf")  # before they are imported

from playwright.sync_api import Browser, Error, Playwright, sync_playwright
from pypdf import PdfReader, PdfWriter
from pypdf.generic import Fit

from efaa._book.one_page import one_page

_PROGRAMS = [
    "chromium",
    "chromium-browser",
    "google-chrome",
    "google-chrome-stable",
    "chrome",
    "microsoft-edge",
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
    "$HOME/Applications/Chromium.app/Contents/MacOS/Chromium",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    "$HOME/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    "/Applications/Microsoft Edge.app/Contents/MacOS/Microsoft Edge",
    "$HOME/Applications/Microsoft Edge.app/Contents/MacOS/Microsoft Edge",
    r"%ProgramFiles%\Google\Chrome\Application\chrome.exe",
    r"%ProgramFiles(x86)%\Google\Chrome\Application\chrome.exe",
    r"%LocalAppData%\Google\Chrome\Application\chrome.exe",
    r"%ProgramFiles%\Microsoft\Edge\Application\msedge.exe",
    r"%ProgramFiles(x86)%\Microsoft\Edge\Application\msedge.exe",
    r"%LocalAppData%\Microsoft\Edge\Application\msedge.exe",
]
_OLDEST = 131  # the first version that numbers the pages and opens the solutions, as print.css asks
_INSTALL = f'Install Chromium, Chrome or Edge {_OLDEST} or later, for example with "sudo apt install chromium"'
_NO_NETWORK = "--host-resolver-rules=MAP * ~NOTFOUND"
_DPI = "320"  # a figure is 6.4 inches wide, so this leaves over 300 even if it fills the column

_WAIT_UNTIL_DRAWN = """async () => {
    await MathJax.startup.promise;
    await efaa.stills();
    await document.fonts.ready;
}"""
_NUMBER_THE_CONTENTS = """numbers => {
    const links = document.querySelectorAll(".efaa-contents a");
    links.forEach((link, k) => link.dataset.page = numbers[k] + 1);
}"""


def build_pdf(out: Path) -> Path:
    """Run the chapters, and write the book to the file ``out``.

    A failure leaves an earlier file as it was.
    """
    if out.suffix.lower() != ".pdf" or out.is_dir():
        raise InputError(f"--pdf needs the name of a file that ends in .pdf; got {str(out)!r}")
    found = [shutil.which(os.path.expandvars(name)) for name in _PROGRAMS]
    programs = list(filter(None, found))
    if not programs:
        raise InputError(f"a browser prints the PDF, and none was found. {_INSTALL}")
    out.parent.mkdir(parents=True, exist_ok=True)
    # A read-only folder is noticed before the work.
    with sync_playwright() as playwright, TemporaryDirectory(dir=out.parent) as folder:
        site = Path(folder).resolve()
        browser = _working_browser(playwright, programs, site)
        _build_for_paper(site)
        print("Printing the pages", file=sys.stderr)
        try:
            _save(print_site(browser, site), out)
        except Error as error:
            raise InputError(f"the browser could not print the book: {error.message.splitlines()[0]}") from None
    return out


def _working_browser(playwright: Playwright, programs: list[str], folder: Path) -> Browser:
    """The first of these programs that can print a page in ``folder``.

    On Ubuntu, one may be a stub that asks for a snap, or a snap that cannot read that folder.
    """
    trial = folder / ".trial.html"
    trial.write_text("A trial page")
    causes = ""
    for program in programs:
        try:
            browser = playwright.chromium.launch(executable_path=program, args=[_NO_NETWORK])
            page = browser.new_page()
            page.goto(trial.as_uri())
            page.pdf()
        except Error as error:
            causes += f"{program} could not print a trial page: {error.message.splitlines()[0]}. "
            continue
        if int(browser.version.split(".")[0]) >= _OLDEST:
            return browser
        causes += f"{program} is version {browser.version}, which is too old. "
    raise InputError(f"{causes}{_INSTALL}. If yours is a snap, write the PDF within your home folder")


def _build_for_paper(site: Path) -> None:
    """Build the site with sharper pictures.

    The kernels of the chapters learn of that from the environment.
    """
    # This file sets the resolution of pyplot's figures. pictures.py draws the others.
    settings = site / ".matplotlibrc"
    settings.write_text(f"figure.dpi: {_DPI}")
    with patch.dict(os.environ, EFAA_PRINT_DPI=_DPI, MATPLOTLIBRC=str(settings)):
        build_book(site)


def _save(pdf: bytes, out: Path) -> None:
    """Write the PDF to ``out``.

    If that file is locked, as by a viewer on Windows, keep it under a new name.
    """
    try:
        with written_whole(out) as draft:
            draft.write_bytes(pdf)
    except PermissionError:
        with NamedTemporaryFile(dir=out.parent, prefix=f"{out.stem}-", suffix=".pdf", delete=False) as spare:
            spare.write(pdf)
        raise PermissionError(f"{out} is locked, perhaps by a viewer. The new PDF is {spare.name}") from None


def print_site(browser: Browser, site: Path) -> bytes:
    """The PDF of a built site.

    Only a print tells the page numbers, so it is printed twice. They move no other text.
    """
    text, headings = one_page(site / "book")
    whole = site / "book/whole-book.html"
    whole.write_text(text, encoding="utf-8")
    # The viewport is as large as the text of an A4 sheet.
    with browser.new_page(viewport={"width": 627, "height": 950}) as page:
        page.emulate_media(media="print")
        page.goto(whole.as_uri(), timeout=0)
        page.evaluate(_WAIT_UNTIL_DRAWN)
        draft = PdfReader(io.BytesIO(page.pdf(format="A4")))
        places = draft.named_destinations
        numbers = [draft.get_destination_page_number(places[f"/{anchor}"]) for _, _, anchor in headings]
        page.evaluate(_NUMBER_THE_CONTENTS, numbers)
        # The tags tell a screen reader what is a heading, a table or a figure.
        pdf = PdfWriter(io.BytesIO(page.pdf(format="A4", tagged=True)), incremental=True)

    bookmarks: dict[int, Any] = {}  # the latest one of each depth
    for (depth, title, anchor), number in zip(headings, numbers):
        bookmarks[depth] = pdf.add_outline_item(
            title=title,
            page_number=number,
            parent=bookmarks.get(depth - 1),
            fit=Fit.xyz(top=places[f"/{anchor}"].top),
            is_open=depth == 0,
        )
    file = io.BytesIO()
    pdf.write(file)
    return file.getvalue()
