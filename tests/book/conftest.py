"""Real browsers, and the built book."""

import os
import shutil
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import nbformat
import pytest
from filelock import FileLock
from playwright.sync_api import expect, sync_playwright

from efaa._book.site import build_book
from tests.book.browsing import ROOT
from tests.book.tabs import ChromiumTab, FirefoxTab

expect.set_options(timeout=120_000)
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def needed(program, name):
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"these browser tests need {name} on the PATH")
    return program


@pytest.fixture(scope="session")
def chromium():
    return needed(CHROMIUM, "chromium")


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


@pytest.fixture(scope="module")
def firefox():
    """Playwright drives only its own build of Firefox, so Selenium drives the one that readers have."""
    from selenium import webdriver

    options = webdriver.FirefoxOptions()
    options.binary_location = needed(shutil.which("firefox-esr") or shutil.which("firefox"), "firefox")
    options.add_argument("-headless")
    options.enable_bidi = True  # for a viewport as narrow as a phone
    service = webdriver.FirefoxService(needed(shutil.which("geckodriver"), "geckodriver"))
    with webdriver.Firefox(options, service) as driver:
        driver.set_script_timeout(120)
        yield driver


@pytest.fixture(params=["chromium", "firefox"])
def tab(request):
    """A fresh tab in each browser."""
    if request.param == "chromium":
        yield ChromiumTab(request.getfixturevalue("page"))
    else:
        with FirefoxTab(request.getfixturevalue("firefox")) as opened:
            yield opened


def is_current(built):
    sources = [*ROOT.glob("efaa/**/*.py"), *ROOT.glob("book/**/*.*"), *ROOT.glob("_*.yml"), ROOT / "requirements.txt"]
    index = built / "index.html"
    return index.exists() and all(path.stat().st_mtime < index.stat().st_mtime for path in sources)


@pytest.fixture(scope="session")
def site(chromium, chapters_folder):
    """The book that `make book` left if it is current, and else one built from the chapters that nbval ran.

    While you work on a page, the variable EFAA_SITE can name a built site to test as it is.
    """
    if chosen := os.environ.get("EFAA_SITE"):
        return Path(chosen).resolve()
    built = ROOT / "_build" / "html"
    if is_current(built):
        return built
    shared = chapters_folder / "site"  # the first worker to need it builds it, and the others wait
    with FileLock(chapters_folder / "site.lock"):
        if not (shared / "index.html").exists():
            build_book(shared, {path.name: nbformat.read(path, 4) for path in chapters_folder.glob("*.ipynb")})
    return shared
