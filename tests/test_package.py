"""What importing and compiling the package does, each in a process of its own."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import efaa

PACKAGE = Path(efaa.__file__).parent


def python(code, cwd=None, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.check_output([sys.executable, "-c", code], text=True, cwd=cwd, env=inherited | environment)


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import efaa._cli.program", "numpy numba"),
        ("from efaa._cli.program import main; main('predict --antennas 2x2 --snr-db 0'.split())", "xarray pandas"),
        ("from efaa import *", "matplotlib IPython ipywidgets dask distributed"),
        ("from efaa import predict", "efaa._detectors"),
        ("from efaa import simulate", "efaa._prediction.predict efaa._prediction.recursions efaa._link.scalar_channel"),
    ],
)
def test_imports_run_one_way(code, absent):
    assert not set(python(f"{code}; import sys; print(*sys.modules)").split()) & set(absent.split())


def test_the_api_page_lists_the_public_names():
    page = (PACKAGE.parent / "book" / "api.md").read_text()
    assert sorted(re.findall(r":: efaa\.(\w+)$", page, re.MULTILINE)) == sorted([*efaa.__all__, "notebook"])


def test_counts_are_the_same_on_a_processor_without_modern_vector_instructions(tmp_path):
    code = (
        "import efaa\n"
        "for n, name in [(4, 'qpsk'), (48, 'qpsk'), (8, '16qam')]:\n"
        "    print(efaa.simulate(efaa.Rayleigh(n, n, 0.1), 9, modulation=name, max_vectors=300).errors.values)"
    )
    assert python(code, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path)) == python(code)


@pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache folder the Linux way")
@pytest.mark.parametrize("home_is_writable", [True, False])
def test_compiled_code_is_cached_elsewhere_if_the_package_folder_is_unwritable(tmp_path, home_is_writable):
    shutil.copytree(PACKAGE, tmp_path / "efaa", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "efaa" / "__pycache__").touch()  # a file in the folder's place stops even root
    (tmp_path / "cache").mkdir() if home_is_writable else (tmp_path / "cache").touch()
    code = "import efaa; print(efaa.__file__, efaa.Rayleigh(3, 2).draw().shape)"
    output = python(code, cwd=tmp_path, XDG_CACHE_HOME=str(tmp_path / "cache"))
    assert str(tmp_path) in output and "(1, 3, 2)" in output
    assert any(tmp_path.glob("cache/**/*.nbi")) == home_is_writable
