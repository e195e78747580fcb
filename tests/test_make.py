"""How make sets up .venv. Nothing is downloaded."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.skipif(sys.platform == "win32" or not shutil.which("make"), reason="needs make and a shell")


@pytest.fixture
def install(tmp_path):
    shutil.copy(ROOT / "Makefile", tmp_path)
    shutil.copytree(ROOT / "tools", tmp_path / "tools")
    (tmp_path / "pyproject.toml").touch()

    def run(requirement="", python=""):
        (tmp_path / "requirements.txt").write_text(f"--no-index\n{requirement}\n")
        command = ["make", "--always-make", ".venv/installed", f'PYTHON="{sys.executable}" {python}']
        environment = os.environ | {"MAKEFLAGS": ""}
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    return run


@pytest.mark.parametrize(
    ("pretence", "cause"),
    [
        ("sys.version_info = (3, 10, 0)", "needs Python 3.11 to 3.14"),
        ("sys.version_info = (3, 15, 0)", "needs Python 3.11 to 3.14"),
        ("platform.system, platform.machine = lambda: 'Darwin', lambda: 'x86_64'", "Intel Macs"),
    ],
)
def test_an_unsupported_python_is_refused_before_anything_is_made(install, tmp_path, pretence, cause):
    (tmp_path / "pretend.py").write_text(f"import platform, sys\n{pretence}\nexec(open(sys.argv[1]).read())")
    refused = install(python="pretend.py")
    assert refused.returncode and cause in refused.stderr and not (tmp_path / ".venv").exists()


def test_pip_make_the_readme_and_both_kinds_of_ci_agree_on_the_pythons():
    limits = runpy.run_path(ROOT / "tools" / "check_python.py")
    (_, oldest), (_, newest) = limits["OLDEST"], limits["NEWEST"]
    said = {
        "pyproject.toml": f'requires-python = ">=3.{oldest},<3.{newest + 1}"',
        "README.md": f"Python 3.{oldest} to 3.{newest}",
        ".ci/run": f"find-python 3.{oldest} ",
        ".ci/check-install": f'find-python" 3.{newest} ',
        ".github/workflows/tests.yml": f'python: ["3.{oldest}", "3.{newest}"]',
    }
    assert [name for name, text in said.items() if text not in (ROOT / name).read_text(encoding="utf-8")] == []


@pytest.mark.slow
def test_a_failed_install_is_replaced_but_a_failed_update_loses_nothing(install, tmp_path):
    extra = tmp_path / ".venv" / "extra"
    assert "./missing" in install("./missing").stderr and not (tmp_path / ".venv" / "installed").exists()
    extra.touch()
    assert install().returncode == 0 and not extra.exists()

    extra.touch()
    assert install("./missing").returncode and install().returncode == 0 and extra.exists()
