"""A real browser, and the built book."""

import os
import shutil
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import pytest
from playwright.sync_api import expect, sync_playwright

from efaa._book.site import build_book
from tests.book.browsing import ROOT

expect.set_options(timeout=120_000)
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="session")
def chromium():
    if not CHROMIUM:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the browser tests need chromium on the PATH")
    return CHROMIUM


@pytest.fixture(scope="module")
def browser(chromium):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    """A page that fails the test if it asks for a missing file, or for anything beyond this computer."""
    strays = []

    def guard(route):
        url = urlparse(route.request.url)
        if url.hostname == "127.0.0.1" or (url.scheme == "file" and Path(url2pathname(url.path)).exists()):
            route.continue_()
        else:
            strays.append(route.request.url)
            route.abort()

    with browser.new_context() as context:
        context.route("**/*", guard)
        context.set_default_timeout(120_000)
        yield context.new_page()
    assert not strays


def is_current(built):
    sources = [*ROOT.glob("efaa/**/*.py"), *ROOT.glob("book/**/*.*"), *ROOT.glob("_*.yml"), ROOT / "requirements.txt"]
    index = built / "index.html"
    return index.exists() and all(path.stat().st_mtime < index.stat().st_mtime for path in sources)


@pytest.fixture(scope="session")
def site(chromium, executed_chapters, tmp_path_factory):
    """The book that `make book` left if it is current, and else one built from the chapters that nbval ran.

    While you work on a page, the variable EFAA_SITE can name a built site to test as it is.
    """
    if chosen := os.environ.get("EFAA_SITE"):
        return Path(chosen).resolve()
    built = ROOT / "_build" / "html"
    return built if is_current(built) else build_book(tmp_path_factory.mktemp("site"), executed_chapters).parent
