import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import efaa
from efaa._cli.program import main

ROOT = Path(__file__).parents[1]
BUILT = ROOT / "_build" / "html"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
AWKWARD = {
    "1 x 1": np.ones((1, 1)),
    "more streams than receivers": efaa.Rayleigh(2, 5).draw()[0],
    "a zero column": efaa.Rayleigh(4, 3).draw()[0] * [1, 0, 1],
    "a zero row": np.array([[1, 2j], [0, 0], [1j, 1]]),
    "equal columns": np.ones((3, 2)),
    "scaled by 1e-6": efaa.Rayleigh(4, 4).draw()[0] * 1e-6,
}


@pytest.fixture(params=AWKWARD)
def awkward_channel(request):
    return AWKWARD[request.param]


@pytest.fixture
def cli(capsys):
    """Run the command, check its exit status, and return what it printed."""

    def run(words, status=0):
        code, printed = main(words.split() if isinstance(words, str) else words), capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run


@pytest.fixture
def python():
    """Run code in a process of its own, and return what it printed."""

    def run(code, cwd=None, **environment):
        inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        return subprocess.check_output([sys.executable, "-c", code], text=True, cwd=cwd, env=inherited | environment)

    return run


@pytest.fixture
def package_copy(tmp_path):
    """The sources of efaa, for a test to alter. A process that starts in tmp_path imports them."""
    return Path(shutil.copytree(ROOT / "efaa", tmp_path / "efaa", ignore=shutil.ignore_patterns("__pycache__")))


def book_is_current():
    sources = [*ROOT.glob("efaa/**/*.py"), *ROOT.glob("book/**/*.*"), *ROOT.glob("_*.yml"), ROOT / "requirements.txt"]
    index = BUILT / "index.html"
    return index.exists() and all(path.stat().st_mtime < index.stat().st_mtime for path in sources)


def needs_site(item):
    return "site" in getattr(item, "fixturenames", ())


def pytest_collection_modifyitems(items):
    items.sort(key=needs_site)


@pytest.fixture(scope="session")
def chromium():
    if not CHROMIUM:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the browser tests need chromium on the PATH")
    return CHROMIUM


@pytest.fixture(scope="session", autouse=True)
def build(request, tmp_path_factory):
    """Build the book while the other tests run, if one will need it and `make book` has left no current one."""
    if not CHROMIUM or book_is_current() or not any(map(needs_site, request.session.items)):
        yield None
        return
    command = [sys.executable, "-m", "efaa", "book", "--out", tmp_path_factory.mktemp("site")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        yield process
        process.terminate()


@pytest.fixture(scope="session")
def site(chromium, build):
    if build is None:
        return BUILT
    output, _ = build.communicate()
    assert build.returncode == 0, output
    return build.args[-1]
