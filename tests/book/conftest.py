"""Real browsers, and the built book."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import pytest
from filelock import FileLock
from jupyter_client.kernelspec import get_kernel_spec
from playwright.sync_api import expect, sync_playwright

from tests.book.browsing import ROOT
from tests.book.serving import serving, without_python
from tests.book.tabs import ChromiumTab, FirefoxTab
from tools.add_pyodide import Unavailable, add_pyodide

expect.set_options(timeout=120_000)
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
BUILD = """
from pathlib import Path
import nbformat
from efaa._book.site import build_book
build_book(Path("site"), {path.name: nbformat.read(path, 4) for path in Path().glob("*.ipynb")})
"""


def needed(program, name):
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"these browser tests need {name} on the PATH")
    return program


@pytest.fixture(scope="session")
def chromium():
    return needed(CHROMIUM, "chromium")


@pytest.fixture(scope="module")
def program(chromium):
    """The headless shell is Chromium's engine without its windows. Opening one of those costs about a second."""
    return shutil.which("chromium-headless-shell") or chromium


@pytest.fixture(scope="module")
def browser(program):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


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
def site(chromium, chapters_folder, pytestconfig):
    """The book that `make book` left if it is current, and else one built from the chapters that nbval ran.

    If they ran in a named kernel, the efaa of that kernel builds it.
    While you work on a page, the variable EFAA_SITE can name a built site to test as it is.
    """
    if chosen := os.environ.get("EFAA_SITE"):
        return Path(chosen).resolve()
    built, kernel = ROOT / "_build" / "html", pytestconfig.option.nbval_kernel_name
    if not kernel and is_current(built):
        return built
    shared = chapters_folder / "site"  # the first worker to need it builds it, and the others wait
    with FileLock(chapters_folder / "site.lock"):
        if not (shared / "index.html").exists():
            python = get_kernel_spec(kernel).argv[0] if kernel else sys.executable
            subprocess.run([python, "-c", BUILD], cwd=chapters_folder, check=True)
    return shared


@pytest.fixture(scope="session")
def served(site, chapters_folder, tmp_path_factory):
    """The address of the site, with Python added, as `make serve` serves it."""
    folder = without_python(site, tmp_path_factory.mktemp("served"))
    try:
        with FileLock(chapters_folder / "pyodide.lock"):
            add_pyodide(folder)
    except Unavailable as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"these browser tests need Pyodide, but {error}")
    with serving(folder) as address:
        yield address
